"""A link-state protocol, as a base class for the algorithms that sit on one."""

from router.algorithms.link_state.algorithm import (
    LinkStateAlgorithm,
    LinkStateParams,
    LinkStateProtocol,
    RefreshParameter,
)

__all__ = ["LinkStateAlgorithm", "LinkStateParams", "LinkStateProtocol", "RefreshParameter"]
