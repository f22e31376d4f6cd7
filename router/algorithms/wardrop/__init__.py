"""H. Xie, L. Qiu, Y. R. Yang and Y. Zhang, "On Self Adaptive Routing in Dynamic Environments", ICNP 2004."""

from router.algorithms.wardrop.algorithm import Wardrop

__all__ = ["Wardrop"]
