"""Routing algorithms. They do no I/O, so the daemon and the virtual-time engine run the same classes."""
