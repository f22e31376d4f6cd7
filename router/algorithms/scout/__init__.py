"""J. Chen, P. Druschel and D. Subramanian, "A Simple, Practical Distributed Multi-Path Routing Algorithm", 1998."""

from router.algorithms.scout.algorithm import Scout

__all__ = ["Scout"]
