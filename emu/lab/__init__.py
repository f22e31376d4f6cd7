"""The real engine's network: Mininet namespaces, shaped links, router daemons, and their clean-up."""
