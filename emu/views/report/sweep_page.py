"""Writes a sweep's report: the HTML page and its figures."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Final

from emu.campaign.sweep import Sweep
from emu.results import store
from emu.results.comparison import OF_EVENTS, Comparison
from emu.support import output_files
from emu.support.progress import Progress, counted
from emu.topology.plan import slug
from emu.views import results
from emu.views.report import page, style, sweep_figures
from emu.views.report.figures import Plot

MAX_DRAWN: Final = 20
MEASURES: Final = (*results.HEADLINE, "control_percent", *OF_EVENTS)


def _plots(comparison: Comparison, varied: Sequence[str]) -> Iterator[tuple[str, Plot | None]]:
    yield "load", sweep_figures.against_load(comparison)
    for key in varied:
        yield f"param-{slug(key, 40)}", sweep_figures.against_parameter(comparison, key)


def write_sweep_report(
    sweep: Sweep, comparisons: Sequence[Comparison], folder: Path, progress: Progress
) -> tuple[Path, list[str]]:
    """Write the report. Return its page's path, and warnings about its figures."""
    figures, sections = folder / "figures", []
    for earlier in (path for kind in ("png", "pdf") for path in figures.glob(f"sweep-*.{kind}")):
        earlier.unlink()  # a figure of an earlier sweep would be mistaken for one of this sweep
    with page.figure_style(comparison.name for comparison in comparisons[:MAX_DRAWN]) as warnings:
        plot = sweep_figures.overview(comparisons[:MAX_DRAWN])
        overview = [page.save_plot(plot, figures, "sweep-overview")] if plot else []
        for number, comparison in enumerate(counted(progress, "Drawing", comparisons), 1):
            stem = f"sweep-{number:02}-{slug(comparison.name, 60)}"
            plots = _plots(comparison, sweep.varied) if number <= MAX_DRAWN else ()
            drawn = [page.save_plot(plot, figures, f"{stem}-{name}") for name, plot in plots if plot]
            grids = [*results.grids(comparison, MEASURES), *results.transfer_grids(comparison)]
            sections.append((comparison.name, drawn, grids))
    all_results = list(sweep.results.values())
    text = page.template("sweep.html").render(
        name=", ".join(list(dict.fromkeys(point.scenario for point in sweep.points))[:3]),
        counts=sweep.counts(),
        total=len(sweep.points),
        warnings=[*sweep.warnings(comparisons), *warnings],
        untrusted=not all(result.fidelity.ok for result in all_results),
        colours={group.label: style.colour(group.algorithm) for c in comparisons for group in c.groups},
        overview=overview,
        sections=sections,
        most_drawn=MAX_DRAWN,
        most_lines=sweep_figures.MAX_LINES,
        versions=page.versions(all_results),
    )
    output_files.write(folder / store.REPORT, text.encode())
    return folder / store.REPORT, warnings
