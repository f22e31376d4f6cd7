"""Keeps track of manual changes: those made inside a node, with `ip` or `tc`, to what the lab has set up.

A manual change is left in place and reported, until the user undoes it or asks the lab to. Only its side effects are
repaired unasked: the kernel removes an interface's routes and neighbours when it goes down or loses its address, and
they are put back when that is over.

The lab's own changes are told from manual ones by comparison, and not by who made them. Each node is compared with
the state that the lab left it in, and never while the lab is changing it.
"""

import contextlib
import shlex
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Final

from msgspec.structs import replace

from emu.errors import LabError
from emu.lab.network import differences, interfaces, restoring, shaping
from emu.lab.network.builder import LabNetwork
from emu.lab.network.differences import BROUGHT_UP, DELETED, TAKEN_DOWN, Difference
from emu.lab.network.interfaces import Interface
from emu.lab.network.notifications import Notice, Notifications
from emu.measure.snapshot import ActualShaping, ManualChange
from emu.topology.model import Link, LinkChange
from emu.topology.plan import End, Plan
from router.errors import quote
from router.linux.shaper import LAB_CLASSES

_START_AGAIN: Final = "Take the lab down and start it again."


class ManualChanges:
    """Notices, reports and undoes the manual changes in one lab. Its callers take turns, except in `wait`."""

    def __init__(
        self, plan: Plan, network: LabNetwork, links: Sequence[Link], router_shapes: Callable[[End, Link], bool]
    ) -> None:
        """`links` is the supervisor's own list, which says at any time what the lab has made of each link."""
        self._plan, self._network, self._links, self._router_shapes = plan, network, links, router_shapes
        self._notifications = Notifications()
        self._wanted: dict[str, dict[str, Interface]] = {}
        self._found: dict[str, dict[str, Interface]] = {}
        """Both by node and interface: as the lab left it, and as it was last seen."""
        self._changes: dict[str, dict[str, ManualChange]] = {name: {} for name in plan.nodes}
        """By node and description."""
        self._failures: dict[str, ManualChange] = {}
        self._shaping: dict[End, ActualShaping | None] = {}

    def start(self) -> None:
        """Take the present state of the nodes as the one that the lab has set up."""
        for name in self._plan.nodes:
            self._notifications.listen_to(name, self._network.pids[name])
            present = interfaces.read(self._network.pids[name])
            self._wanted[name] = {device: each for device, each in present.items() if device != "lo"}
            self._found[name] = dict(self._wanted[name])

    def wait(self) -> bool:
        """Block until it is time to `look`. The result is False once the lab has stopped."""
        return self._notifications.wait()

    def close(self) -> None:
        self._notifications.close()

    def look(self) -> None:
        """Examine the nodes in which anything has changed."""
        for notice in self._notifications.take():
            self._examine(notice)

    def history(self) -> list[ManualChange]:
        """The changes that last, and the latest of each kind that is over."""
        return [change for changes in self._changes.values() for change in changes.values()]

    def actual_shaping(self) -> dict[End, ActualShaping]:
        return {end: actual for end, actual in self._shaping.items() if actual}

    def actual_links(self) -> list[Link]:
        """The lab's links, each down if one of its interfaces is, and not down if both are up."""
        links = list(self._links)
        for index, link in enumerate(links if self._found else ()):
            if self._has_carrier(index) == (link.state == "down"):
                links[index] = replace(link, state="up" if link.state == "down" else "down")
        return links

    @contextlib.contextmanager
    def own_change(self, index: int, change: LinkChange) -> Iterator[None]:
        """Enclose a change that the lab makes to a link. First the manual changes that it overrides are undone."""
        old, ends = self._links[index], self._plan.ends[index]
        for end in ends:
            if end.interface not in self._found[end.node]:
                raise LabError(str(self._describe(end.node, end.interface, DELETED)))
        try:
            for end in ends:
                self._make_way(end, change)
            is_down = old.state == "down"
            is_contradicted = any(self._found[end.node][end.interface].is_up == is_down for end in ends)
            if is_contradicted and change.state and (change.state == "down") == is_down:
                self._network.set_carrier(index, not is_down)  # the lab sees no change of state, but there is one
            yield
        finally:
            notices = {notice.node: notice for notice in self._notifications.take()}
            reshaped = {end.node: end for end in ends if _overrides_shaping(change, end)}
            for end in ends if change.state or change.sets("opaque") else reshaped.values():
                notice = notices.setdefault(end.node, Notice(end.node, set(), set()))
                if change.state or change.sets("opaque"):  # a new modem replaces an interface
                    notice.were_down.discard(self._wanted[end.node][end.interface].index)
            for notice in notices.values():
                self._examine(notice, reshaped.get(notice.node))

    def restore_router(self, name: str) -> None:
        """Undo the manual changes to the devices through which a router's own applications send."""
        for device, wanted in self._wanted[name].items():
            found = None if self._end_at(name, device) else self._found[name].get(device)
            if found and (not found.is_up or any(differences.of_interface(wanted, found))):
                restoring.restore_interface(self._network.pids[name], wanted, found)
        self.look()

    def _make_way(self, end: End, change: LinkChange) -> None:
        """A data queue of the user's own gives way only to a new queue size, or if the classes must be made anew."""
        wanted, found = self._wanted[end.node][end.interface], self._found[end.node][end.interface]
        link, pid = self._links[end.link], self._network.pids[end.node]
        if change.state == "up" and any(differences.of_interface(wanted, found)):
            restoring.restore_interface(pid, wanted, found)
        if not _overrides_shaping(change, end):
            return
        if not differences.has_same_tree(wanted, found):
            restoring.remove_root(pid, found)
            self._network.shape_afresh(end, link)
            return
        if not differences.has_same_rate(wanted, found):
            self._network.restore_rate(end, link)
        gives_way = _settings_at(change, end) & {"queue_packets", "opaque"} or LAB_CLASSES.data not in found.qdiscs
        if gives_way and not differences.has_same_data_queue(wanted, found):
            restoring.restore_data_queue(pid, wanted, found)

    def _examine(self, notice: Notice, reshaped: End | None = None) -> None:
        """`reshaped` is the end, if any, whose rate or queue the lab has just set."""
        name, before = notice.node, self._found[notice.node]
        try:
            # An interface that was made anew under an old name is not the lab's.
            indexes = {device: wanted.index for device, wanted in self._wanted[name].items()}
            present = interfaces.read(self._network.pids[name])
            self._found[name] = {device: each for device, each in present.items() if each.index == indexes.get(device)}
            if reshaped:
                self._accept(reshaped)
            self._overlook_pacing(name)
            self._repair_side_effects(notice, before)
        except (OSError, LabError) as error:
            description = f"the lab cannot check or repair {quote(name)}: {error}"
            self._failures[name] = ManualChange(name, None, description, _START_AGAIN)
        else:
            self._failures.pop(name, None)
        for device, wanted in self._wanted[name].items():
            end = self._end_at(name, device)
            if wanted.index in notice.were_down and not (end and self._links[end.link].state == "down"):
                change = self._describe(name, device, TAKEN_DOWN)  # it may be up again already
                self._changes[name][change.description] = change
        self._record(name)
        for end in self._plan.nodes[name].ends:
            wanted, found = self._wanted[name][end.interface], self._found[name].get(end.interface)
            self._shaping[end] = differences.actual_shaping(wanted, found)
            self._network.note_carrier(end.link, self._has_carrier(end.link))

    def _accept(self, end: End) -> None:
        """Take the rate and the queue size that the lab has just set as the wanted ones."""
        wanted, found = self._wanted[end.node][end.interface], self._found[end.node].get(end.interface)
        settings = self._links[end.link].leaving(end.node).at_port()
        wanted.qdiscs[LAB_CLASSES.data] = wanted.qdiscs[LAB_CLASSES.data]._replace(limit=settings.queue_packets)
        if found is None or not differences.has_same_tree(wanted, found):
            return
        # The rate shows whether a manual change has come in between. tc rounds it to whole bytes.
        if abs(found.classes[LAB_CLASSES.link].ceiling_bps - self._network.real_rate_bps(settings)) <= 8:
            wanted.classes = found.classes

    def _overlook_pacing(self, name: str) -> None:
        """The pacer keeps setting a traced link's rate and queue size, as a router may do on an opaque link."""
        data = LAB_CLASSES.data
        for end in self._plan.nodes[name].ends:
            wanted, found = self._wanted[name][end.interface], self._found[name].get(end.interface)
            link = self._links[end.link]
            is_driven = shaping.is_paced(link.leaving(name).at_port()) or self._router_shapes(end, link)
            if found and data in found.classes and is_driven:
                found.classes[data] = found.classes[data]._replace(options=wanted.classes[data].options)
                if data in found.qdiscs and found.qdiscs[data]._replace(limit=0) == wanted.qdiscs[data]._replace(
                    limit=0
                ):
                    found.qdiscs[data] = wanted.qdiscs[data]

    def _repair_side_effects(self, notice: Notice, before: dict[str, Interface]) -> None:
        name = notice.node
        for device, found in self._found[name].items():
            wanted = self._wanted[name][device]
            if differences.is_usable(wanted, found) and differences.lost_entries(wanted, found):
                was_usable = device in before and differences.is_usable(wanted, before[device])
                if not was_usable or wanted.index in notice.were_down | notice.lost_an_address:
                    restoring.restore_entries(self._network.pids[name], wanted, found)
                    found.entries = wanted.entries

    def _record(self, name: str) -> None:
        lasting = {change.description: change for change in self._lasting(name)}
        for description, change in self._changes[name].items():
            if change.lasts and description not in lasting:
                self._changes[name][description] = replace(change, ended_s=time.monotonic())
        self._changes[name] |= lasting

    def _lasting(self, name: str) -> Iterator[ManualChange]:
        if name in self._failures:
            yield self._failures[name]
        for device, wanted in self._wanted[name].items():
            found, end = self._found[name].get(device), self._end_at(name, device)
            if found is None:
                yield self._describe(name, device, DELETED)
                continue
            seen = [*differences.of_interface(wanted, found), *(differences.of_shaping(wanted, found) if end else ())]
            is_cut = end is not None and self._links[end.link].state == "down"
            if found.is_up == is_cut:
                seen.append(BROUGHT_UP if is_cut else TAKEN_DOWN)
            yield from (self._describe(name, device, difference) for difference in seen)

    def _describe(self, name: str, device: str, difference: Difference) -> ManualChange:
        end = self._end_at(name, device)
        if not difference.can_be_restored:
            advice = _START_AGAIN
        elif end is None:
            advice = f"`{shlex.join(['emu', 'node', name, 'start'])}` undoes that."
        else:
            words = ["down" if difference == BROUGHT_UP else "up"]
            if difference.is_data_queue:
                words = ["set", f"queue={self._links[end.link].leaving(name).queue_packets}", "--one-way"]
            if len(parallel := [each for each in self._plan.nodes[name].ends if each.peer == end.peer]) > 1:
                words += ["--index", str(parallel.index(end))]
            advice = f"`{shlex.join(['emu', 'link', name, end.peer, *words])}` undoes that."
        what = difference.what.replace("{}", f"{device} (to {quote(end.peer)})" if end else device)
        return ManualChange(name, device, f"in {quote(name)}, {what}", advice)

    def _end_at(self, name: str, device: str) -> End | None:
        return next((end for end in self._plan.nodes[name].ends if end.interface == device), None)

    def _has_carrier(self, index: int) -> bool:
        found = (self._found[end.node].get(end.interface) for end in self._plan.ends[index])
        return all(interface is not None and interface.is_up for interface in found)


def _settings_at(change: LinkChange, end: End) -> set[str]:
    """The settings that a change gives to the direction that leaves one end."""
    return set() if change.one_way and end.node != change.source else {name for name, _ in change.settings}


def _overrides_shaping(change: LinkChange, end: End) -> bool:
    return change.state == "up" or bool(_settings_at(change, end) & {"rate_bps", "queue_packets", "trace", "opaque"})
