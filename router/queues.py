"""The two queues of a link: a priority queue for control messages, and a drop-tail queue for data."""

from typing import Final, NamedTuple

CONTROL_QUEUE_PACKETS: Final = 1000
"""The size of a link's priority queue."""


class QueueStats(NamedTuple):
    """The statistics of one direction of a link. The backlog is the data queue's; `sent_bytes` counts both queues."""

    backlog_packets: int = 0
    backlog_bytes: int = 0
    sent_bytes: int = 0
    drops: int = 0

    def plus(self, other: "QueueStats") -> "QueueStats":
        return QueueStats(*(ours + theirs for ours, theirs in zip(self, other, strict=True)))
