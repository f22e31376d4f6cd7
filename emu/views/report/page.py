"""Writes a comparison's report: the HTML page, the figures and `runs.csv`."""

import base64
import contextlib
import io
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Final

import jinja2
import matplotlib
from matplotlib.figure import Figure

from emu.results import store
from emu.results.comparison import MEASURES, OF_EVENTS, OF_TRANSFERS, Comparison
from emu.results.model import Result
from emu.results.reading import workload_of
from emu.support import output_files
from emu.support.progress import Progress, counted
from emu.topology.plan import hostnames
from emu.views import results
from emu.views.report import figures, fonts, style, transfer_figures
from emu.views.report.link_map import link_map
from router.errors import printable

_PLOTS: Final = {
    "loss-against-load": figures.loss_against_load,
    "completion-against-load": transfer_figures.against_load,
    "completion-by-size": transfer_figures.by_size,
    "completion-tail": transfer_figures.tail,
    "delay-distribution": figures.delay_distribution,
    "over-time": figures.over_time,
    "traced-links": figures.traced_links,
    "next-hops": figures.next_hops,
    "link-utilization": link_map,
}
_TRACE_CONTENT: Final = re.compile(r'("data:[^;"]*);durations_s=[^"]*"')
_PATH_MEASURES: Final = ("hops_mean", "hops_p99", *(name for name in MEASURES if name.startswith("reorder_")))


def _render(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, metadata={"CreationDate": None} if kind == "pdf" else None)
    return buffer.getvalue()


@contextlib.contextmanager
def figure_style(names: Iterable[str], host_names: Callable[[], Mapping[str, str]] = dict) -> Iterator[list[str]]:
    """Apply the report's settings, and fonts for these names, to the figures that are drawn and saved in this context.

    It gives the warnings about names that no font can draw.
    """
    with matplotlib.rc_context(style.RC), fonts.for_names(names, host_names) as warnings:
        yield warnings


def _host_names(result: Result) -> dict[str, str]:
    return hostnames([node.id for node in workload_of(result).topology.nodes])


def save_plot(plot: figures.Plot, folder: Path, name: str) -> tuple[str, str, str]:
    """Save a plot as PNG and PDF. Return its title, its caption, and the PNG in base64 for the HTML page."""
    png = _render(plot.figure, "png")
    output_files.write(folder / f"{name}.png", png)
    output_files.write(folder / f"{name}.pdf", _render(plot.figure, "pdf"))
    return plot.title, plot.caption, base64.b64encode(png).decode()


def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, ""), autoescape=True)
    environment.filters["printable"] = printable
    return environment.get_template(name)


def versions(runs: Iterable[Result]) -> list[str]:
    return sorted({f"{name} {value}" for result in runs for name, value in result.versions.items()})


def write_report(comparison: Comparison, folder: Path, progress: Progress) -> tuple[Path, list[str]]:
    """Write the report. Return its page's path, and warnings about its figures.

    With several loads, single-load figures show the highest.
    """
    load, shown, first = comparison.loads[-1], [], comparison.results[0]
    nodes = (link.source for group in comparison.at(load) for link in group.results[0].links)
    with figure_style(nodes, lambda: _host_names(first)) as warnings:
        for name in counted(progress, "Drawing", list(_PLOTS)):
            if plot := _PLOTS[name](comparison, load):
                at_load = (
                    f" At load {load:g}." if len(comparison.loads) > 1 and not name.endswith("against-load") else ""
                )
                shown.append(save_plot(plot._replace(caption=plot.caption + at_load), folder / "figures", name))
    output_files.write_csv(folder / "runs.csv", [store.summary_row(result) for result in comparison.results])

    headline = [name for name in MEASURES if name in results.HEADLINE or name.startswith("delay")]
    shown_apart = set(headline).union(_PATH_MEASURES, OF_EVENTS, *OF_TRANSFERS.values())
    others = [name for name in MEASURES if name not in shown_apart]
    sections = {"Summary": headline, "Events": OF_EVENTS, "Paths and reordering": _PATH_MEASURES, "Routing": others}
    page = template(store.REPORT).render(
        name=comparison.name,
        description=first.scenario.get("description", ""),
        warnings=[*comparison.warnings, *warnings],
        untrusted=not all(result.fidelity.ok for result in comparison.results),
        sections={
            title: list(results.grids(comparison, names))
            for title, names in sections.items()
            if comparison.measures(names)
        },
        transfers=list(results.transfer_grids(comparison)),
        colours={group.label: style.colour(group.algorithm) for group in comparison.groups},
        least_peaks=[
            (at, results.interval(peak, 1))
            for at in comparison.loads
            if first.summary.sent and (peak := comparison.least_peak(at))
        ],
        events=results.event_table(comparison),
        figures=shown,
        runs=comparison.results,
        versions=versions(comparison.results),
        scenario=_TRACE_CONTENT.sub(r'\1;..."', json.dumps(first.scenario, indent=1, ensure_ascii=False)),
    )
    output_files.write(folder / store.REPORT, page.encode())
    return folder / store.REPORT, warnings
