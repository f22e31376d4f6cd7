"""A lab in which BIRD routes and the kernel forwards. It reports the same `RouterState` as our routers do."""
