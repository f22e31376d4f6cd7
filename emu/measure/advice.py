"""Works out what would help a run with which the machine did not keep up. Nothing that cannot help is advised."""

import math
from typing import Final, NamedTuple

from emu.scenario.workload import RouterChange, Workload

MAX_SLOWDOWN: Final = 100
NOTICEABLE_OTHER_WORK: Final = 0.1
OVERWHELMING_OTHER_WORK: Final = 0.85
"""Shares of the CPU. Above the second, the machine is too busy however slowly a run goes."""
FOR_SPINNING_IPERF3: Final = (
    "iperf3 3.16 and 3.17 keep a core busy for each UDP flow, however slow it is."
    " Send these flows with the built-in generator, or install another version."
)


class Advice(NamedTuple):
    """What to do, in words, and the slowdown among them if one can help."""

    text: str
    slowdown: int | None = None


def for_overload(
    workload: Workload, slowdown: float, excess: float, other_work: float, real_time_only: str | None
) -> Advice:
    """Advise on a machine that was offered `excess` times what it carried, while other work took a share of its CPU.

    `real_time_only` names the routing software, if it can be neither slowed down nor simulated.
    """
    has_tcp = any(flow.protocol == "tcp" for flow in workload.flows)
    sentences = []
    if other_work > NOTICEABLE_OTHER_WORK:
        whose = ", the scenario's included," if workload.programs else ""
        sentences.append(f"Other programs{whose} took {other_work:.0%} of the CPU, so stop them if you can.")
    wanted: int | None = min(MAX_SLOWDOWN, math.ceil(2 * slowdown * excess))
    if is_unlimited := _has_unlimited_tcp(workload):
        wanted = None
        sentences.append("TCP on unlimited links goes as fast as the CPU allows, so give those links a bandwidth.")
    elif other_work > OVERWHELMING_OTHER_WORK:
        wanted = None
    elif workload.programs:
        wanted = None
        sentences.append("A slowdown does not slow programs down, so use less traffic or a faster machine.")
    elif real_time_only or slowdown >= MAX_SLOWDOWN:
        wanted = None
        limit = f"{real_time_only} runs in real time only" if real_time_only else "The run cannot be slowed any further"
        sentences.append(f"{limit}, so use lower rates, a smaller network or a faster machine.")
    else:
        inexact = ", though TCP's own timers are not slowed" if has_tcp else ""
        sentences.append(f"Run it again with --slowdown {wanted} or --slowdown auto{inexact}.")
    if not (is_unlimited or real_time_only or workload.programs or any(flow.needs_lab for flow in workload.flows)):
        sentences.append("With --engine sim, the machine's speed does not matter.")
    return Advice(" ".join(sentences), wanted)


def _has_unlimited_tcp(workload: Workload) -> bool:
    """Whether some TCP flow has a path on which no link ever has a rate."""
    topology = workload.topology
    changes = (event.change for event in workload.events if not isinstance(event.change, RouterChange))
    limiting = (change for change in changes if any(map(dict(change.settings).get, ("rate_bps", "trace"))))
    limited = {index for change in limiting for index in topology.select(change)}
    limited |= topology.further_links()
    unlimited = (
        link
        for index, link in enumerate(topology.links)
        if index not in limited and link.forward.rate_bps is None and link.reverse.rate_bps is None
    )
    part_of = {node: number for number, part in enumerate(topology.components(unlimited)) for node in part}
    return any(flow.protocol == "tcp" and part_of[flow.source] == part_of[flow.target] for flow in workload.flows)
