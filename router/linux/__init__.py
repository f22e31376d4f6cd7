"""The router's dealings with the kernel: TUN, sockets, timers, tc statistics and link events."""
