"""Draws the completion times of a comparison's transfers: by size, their tail, and against the load."""

import math
from collections import defaultdict
from statistics import geometric_mean
from typing import Any, Final

from matplotlib.ticker import EngFormatter

from emu.results.comparison import Comparison, Group
from emu.results.model import Spread
from emu.views.report import style, sweep_figures
from emu.views.report.figures import Plot, label_log_axis, legend, new_figure

BINS_PER_DECADE: Final = 2


def _finished(group: Group) -> list[tuple[int, float, float | None]]:
    """The size, the completion time and the ideal time of each transfer that finished, in all of a group's runs."""
    flows = (flow for result in group.results for flow in result.flows)
    return [(f.bytes, f.completion_ms, f.ideal_ms) for f in flows if f.bytes and f.bytes > 0 and f.completion_ms]


def _line(group: Group, groups: list[Group]) -> dict[str, Any]:
    """A figure may be used without the report, so its legend says what it leaves out."""
    line, parts = style.line(group, groups), [r.summary.transfers for r in group.results if r.summary.transfers]
    if unfinished := sum(part.started - part.completed for part in parts):
        line["label"] += f" (without {unfinished} unfinished)"
    return line


def by_size(comparison: Comparison, load: float) -> Plot | None:
    groups = comparison.at(load)
    binned: list[dict[int, list[tuple[int, float, float | None]]]] = [defaultdict(list) for _ in groups]
    for group, bins in zip(groups, binned, strict=True):
        for transfer in sorted(_finished(group), key=lambda transfer: transfer[0]):
            bins[math.ceil(BINS_PER_DECADE * math.log10(transfer[0]))].append(transfer)
    if all(len(bins) < 2 for bins in binned):
        return None
    figure = new_figure(5.0)
    all_axes = figure.subplots(2, 2, sharex=True)
    for index, (group, bins) in enumerate(zip(groups, binned, strict=True)):
        sizes = [geometric_mean(size for size, _, _ in members) for members in bins.values()]
        times = [Spread.of(time_ms for _, time_ms, _ in members) for members in bins.values()]
        ratios = [Spread.of(time_ms / ideal for _, time_ms, ideal in members if ideal) for members in bins.values()]
        line = _line(group, groups) | {"marker": style.marker(index), "markersize": 3.5}
        for (median_axes, tail_axes), spreads in zip(all_axes, (times, ratios), strict=True):
            median_axes.plot(sizes, [spread.p50 or math.nan for spread in spreads], **line)
            tail_axes.plot(sizes, [spread.p99 or math.nan for spread in spreads], **line)
    for (upper, lower), title in zip(all_axes.T, ("median", "99th percentile"), strict=True):
        upper.set(title=title, xscale="log", yscale="log", ylabel="completion time (ms)")
        lower.set(xlabel="size", ylabel="completion time / ideal", ylim=(0, None))
        label_log_axis(upper.yaxis)
        label_log_axis(lower.xaxis)
        lower.xaxis.set_major_formatter(EngFormatter("B"))
    figure.align_ylabels()
    legend(figure, all_axes[0, 0])
    caption = (
        "The finished transfers of all seeds, in bins of half a decade. In a bin with fewer than 100 of them, the 99th"
        " percentile is the slowest."
    )
    return Plot(figure, "Completion time by size", caption)


def tail(comparison: Comparison, load: float) -> Plot | None:
    groups = comparison.at(load)
    times_ms = [sorted(time_ms for _, time_ms, _ in _finished(group)) for group in groups]
    if all(len(times) < 2 for times in times_ms):
        return None
    figure = new_figure(3.2)
    axes = figure.subplots()
    for group, times in zip(groups, times_ms, strict=True):
        axes.step(times, [1 - rank / len(times) for rank in range(len(times))], where="pre", **_line(group, groups))
    axes.set(xscale="log", yscale="log", xlabel="completion time (ms)", ylabel="share that took at least this long")
    label_log_axis(axes.xaxis)
    label_log_axis(axes.yaxis)
    legend(figure, axes)
    return Plot(figure, "Tail of the completion times", "The finished transfers of all seeds.")


def against_load(comparison: Comparison, load: float) -> Plot | None:
    plot = sweep_figures.against_load(comparison, sweep_figures.TRANSFER_PANELS)
    return plot and plot._replace(title="Completion time against load")
