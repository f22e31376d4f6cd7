"""Writes the report's files."""

import base64
import io
import json
import warnings
from pathlib import Path
from typing import Final

import jinja2
import matplotlib
from matplotlib.figure import Figure

from emu.experiment import store
from emu.experiment.comparison import MEASURES, Comparison
from emu.progress import Progress, counted
from emu.views import results
from emu.views.report import figures, style
from emu.views.report.link_map import link_map
from router.errors import printable

_PLOTS: Final = {
    "loss-against-load": figures.loss_against_load,
    "delay-distribution": figures.delay_distribution,
    "over-time": figures.over_time,
    "next-hops": figures.next_hops,
    "link-utilization": link_map,
}
_PATHS: Final = ("hops_mean", "hops_p99", *(name for name in MEASURES if name.startswith("reorder_")))


def _render(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, metadata={"CreationDate": None} if kind == "pdf" else None)
    return buffer.getvalue()


def write_report(comparison: Comparison, folder: Path, progress: Progress) -> Path:
    """In a sweep, the figures of a single load show the highest."""
    load, shown = comparison.loads[-1], []
    with matplotlib.rc_context(style.RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        for name in counted(progress, "Drawing", list(_PLOTS)):
            if plot := _PLOTS[name](comparison, load):
                png = _render(plot.figure, "png")
                store.write(folder / "figures" / f"{name}.png", png)
                store.write(folder / "figures" / f"{name}.pdf", _render(plot.figure, "pdf"))
                at_load = f" At load {load:g}." if len(comparison.loads) > 1 and name != "loss-against-load" else ""
                shown.append((plot.title, plot.caption + at_load, base64.b64encode(png).decode()))
    store.write_csv(folder / "runs.csv", [store.summary_row(result) for result in comparison.results])

    headline = [name for name in MEASURES if name in results.HEADLINE or name.startswith("delay")]
    others = [name for name in MEASURES if name not in (*headline, *_PATHS)]
    sections = {"Summary": headline, "Paths and reordering": _PATHS, "Routing": others}
    first = comparison.results[0]
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, ""), autoescape=True)
    environment.filters["printable"] = printable
    page = environment.get_template(store.REPORT).render(
        name=comparison.name,
        description=first.scenario.get("description", ""),
        warnings=comparison.warnings,
        untrusted=not all(result.fidelity.ok for result in comparison.results),
        sections={
            title: list(results.grids(comparison, names))
            for title, names in sections.items()
            if comparison.measures(names)
        },
        colours={group.label: style.colour(group.algorithm) for group in comparison.groups},
        least_peaks=[
            (at, results.interval(comparison.least_peak(at), 1)) for at in comparison.loads if first.summary.sent
        ],
        figures=shown,
        runs=comparison.results,
        versions=sorted(
            {f"{name} {value}" for result in comparison.results for name, value in result.versions.items()}
        ),
        scenario=json.dumps(first.scenario, indent=1, ensure_ascii=False),
    )
    store.write(folder / store.REPORT, page.encode())
    return folder / store.REPORT
