"""Draws a map of the network for each algorithm, with each direction of each link coloured by its utilisation."""

import math
from collections import Counter
from typing import Final

import networkx
import numpy
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from numpy.typing import NDArray

from emu.results.comparison import Comparison
from emu.results.model import Result
from emu.views.report import style
from emu.views.report.figures import Plot, new_figure
from emu.views.report.fonts import drawable

MAX_LABELLED: Final = 60
_SHADES: Final = ListedColormap(colormaps["magma_r"](numpy.linspace(0.08, 0.9, 64)))
_IDLE: Final = "#cccccc"

Positions = dict[str, NDArray[numpy.float64]]


def _layout(result: Result) -> Positions:
    graph = networkx.Graph((link.source, link.target) for link in result.links)
    exact = len(graph) <= 300 and networkx.is_connected(graph)
    positions = networkx.kamada_kawai_layout(graph) if exact else networkx.spring_layout(graph, seed=1)
    return dict(positions)


def _draw(axes: Axes, result: Result, positions: Positions) -> None:
    """Draw one run's network. Each direction of a link is drawn as the half that is nearer to its sender."""
    halves, loads, seen = [], [], Counter[tuple[str, str]]()
    for link in result.links:
        start, end = positions[link.source], positions[link.target]
        along = (end - start) * (1 if link.source < link.target else -1)
        offset = numpy.array([-along[1], along[0]]) / (numpy.hypot(*along) or 1) * 0.07 * seen[link.source, link.target]
        seen[link.source, link.target] += 1
        halves.append([start, (start + end) / 2 + 2 * offset])
        loads.append(link.utilization)
    small = len(positions) > 20
    widths = [(0.6 + 2.6 * min(1.0, load or 0.0)) * (1 if small else 1.7) for load in loads]
    colours = [_IDLE if load is None or load < 0.005 else _SHADES(min(load, 0.999)) for load in loads]
    axes.add_collection(LineCollection(halves, colors=colours, linewidths=widths))
    x, y = numpy.array(list(positions.values())).T
    axes.scatter(x, y, s=8 if small else 20, color="#333333", zorder=3)
    for name, position in positions.items() if len(positions) <= MAX_LABELLED else ():
        label_box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "#999999", "linewidth": 0.4}
        size = 4.5 if small else 8 if len(name) < 4 else 5.5
        axes.text(
            position[0],
            position[1],
            drawable(name)[:20],
            ha="center",
            va="center",
            fontsize=size,
            bbox=label_box,
            zorder=4,
        )
    axes.margins(0.1)
    axes.set_axis_off()


def link_map(comparison: Comparison, load: float) -> Plot | None:
    groups = [group for group in comparison.at(load) if group.results[0].links]
    if not groups:
        return None
    nodes = len({link.source for link in groups[0].results[0].links})
    columns = min(len(groups), 3 if nodes < 10 else 2)
    rows = math.ceil(len(groups) / columns)
    figure = new_figure(0.6 + rows * min(4.0, 0.9 * style.WIDTH_IN / columns))
    grid = figure.subplots(rows, columns, squeeze=False)
    for axes in grid.flat:
        axes.set_axis_off()
    for axes, group in zip(grid.flat, groups, strict=False):
        _draw(axes, group.results[0], _layout(group.results[0]))
        axes.set_title(style.label(group), color=style.colour(group.algorithm), fontweight="bold")
    scale = ScalarMappable(Normalize(0, 100), _SHADES)
    figure.colorbar(scale, ax=grid, location="bottom", shrink=0.5, aspect=30, pad=0.01, label="utilisation (%)")
    seeds = " and ".join(dict.fromkeys(str(group.results[0].seed) for group in groups))
    caption = (
        f"Means over the run, for seed {seeds}. Each half of a link shows the direction that leaves its node."
        " Grey is idle or unlimited."
    )
    return Plot(figure, "Link utilisation", caption)
