"""The virtual-time engine: the routers' own control plane and forwarding decision, in one process."""
