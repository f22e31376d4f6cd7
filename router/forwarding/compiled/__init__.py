"""The compiled forwarder. `core.pyx` is one module, made of the `.pxi` files beside it."""
