"""G. Di Caro and M. Dorigo, "AntNet: Distributed Stigmergetic Control for Communications Networks", JAIR 9, 1998."""

from router.algorithms.antnet.algorithm import AntNet

__all__ = ["AntNet"]
