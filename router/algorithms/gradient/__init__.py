"""`gradient`, this project's own algorithm."""

from router.algorithms.gradient.algorithm import Gradient

__all__ = ["Gradient"]
