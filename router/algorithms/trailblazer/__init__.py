"""E. Gabber and M. A. Smith, "Trail Blazer: A Routing Algorithm Inspired by Ants", ICNP 2004."""

from router.algorithms.trailblazer.algorithm import TrailBlazer

__all__ = ["TrailBlazer"]
