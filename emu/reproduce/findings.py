"""Turns the readings of a paper's runs into figures with confidence intervals, and those into verdicts."""

import math
from collections.abc import Callable, Sequence
from statistics import fmean, stdev
from typing import NamedTuple, TypeAlias

from scipy.special import stdtrit

from emu.reproduce.model import Cell, Claim, Condition, Experiment, Side
from emu.reproduce.readings import Readings
from emu.reproduce.rules import Figure, Verdict

Statistic: TypeAlias = Callable[[Sequence[int]], float]
"""A function that computes one number from the runs with the given seeds."""


class Check(NamedTuple):
    """A condition of a claim, with our figure for it."""

    condition: Condition
    ours: Figure | None

    @property
    def met(self) -> bool:
        return self.ours is not None and self.condition.band.has(self.ours.value)


class Finding(NamedTuple):
    """The verdict on one claim, with the figures behind it."""

    experiment: Experiment
    claim: Claim
    verdict: Verdict
    why: str = ""
    """The reason why the claim could not be judged, if it could not."""
    ours: Figure | None = None
    subject: Figure | None = None
    against: Figure | None = None
    beside: Figure | None = None
    optimum: Figure | None = None
    checks: Sequence[Check] = ()
    seed_count: int = 0


def jackknife(statistic: Statistic, seeds: Sequence[int], ratio: bool = False) -> Figure:
    """Estimate a 95% confidence interval by leaving out each seed in turn.

    For a mean this gives Student's t interval. For a ratio the interval is computed on its logarithm.
    """
    value, count = statistic(seeds), len(seeds)
    if count < 2:
        return Figure(value)
    others = [statistic([seed for seed in seeds if seed != left_out]) for left_out in seeds]
    if all(other == value for other in others):
        return Figure(value, value, value)
    if ratio and not all(0 < other < math.inf for other in (value, *others)):
        return Figure(value, 0.0, math.inf)
    spread = stdev(map(math.log, others) if ratio else others)
    half = float(stdtrit(count - 1, 0.975)) * spread * (count - 1) / math.sqrt(count)
    if ratio:
        return Figure(value, value * math.exp(-half), value * math.exp(min(half, 700)))
    return Figure(value, max(0.0, value - half), value + half)


def worst_of(statistic: Statistic, seeds: Sequence[int]) -> Figure:
    """Return the greatest value of any seed, with the range over the seeds as its interval."""
    values = [statistic([seed]) for seed in seeds]
    return Figure(max(values), min(values), max(values)) if len(values) > 1 else Figure(values[0])


def quotient(numerator: float, denominator: float) -> float:
    """Divide, taking 0/0 as 1 and x/0 as infinite."""
    return numerator / denominator if denominator else math.inf if numerator else 1.0


def _seeds(readings: Readings, sides: Sequence[Side]) -> Sequence[int]:
    return readings.plan.seeds(*(case for side in sides for case in side.cases))


def _statistic(readings: Readings, side: Side, optimum: bool = False) -> Statistic | None:
    """Return the statistic for one side of a claim. It is None if a run is missing, as the rest could be biased."""
    if not side.cases:
        return None
    table: dict[str, dict[int, float]] = {algorithm: {} for algorithm in side.algorithms}
    for algorithm, by_seed in table.items():
        for seed in _seeds(readings, [side]):
            found = [
                readings.optima.get((case, seed, side.measure))
                if optimum
                else readings.values.get((Cell(case, algorithm), seed, side.measure))
                for case in side.cases
            ]
            if len(known := [value for value in found if value is not None]) < len(found):
                return None
            by_seed[seed] = side.over_cases(known)
    return lambda seeds: side.among([fmean(by_seed[seed] for seed in seeds) for by_seed in table.values()])


def figure(
    readings: Readings,
    side: Side | None,
    optimum: bool = False,
    worst: bool = False,
    seeds: Sequence[int] | None = None,
) -> Figure | None:
    """Return the figure of one side, over all of its seeds unless some are given."""
    if side is None or (statistic := _statistic(readings, side, optimum)) is None:
        return None
    return (worst_of if worst else jackknife)(statistic, seeds or _seeds(readings, [side]))


def _figure_or_ratio(readings: Readings, sides: Sequence[Side], worst: bool = False) -> Figure | None:
    if len(sides) == 1:
        return figure(readings, sides[0], worst=worst)
    numerator, denominator = (_statistic(readings, side) for side in sides)
    if not (numerator and denominator):
        return None
    return jackknife(lambda seeds: quotient(numerator(seeds), denominator(seeds)), _seeds(readings, sides), ratio=True)


def _why_not(readings: Readings, experiment: Experiment, claim: Claim, cells: list[Cell]) -> str:
    plan = readings.plan
    if not all(side.cases for side in claim.sides()):
        return "only in the full experiment, in sim"
    if experiment not in plan.experiments:
        return f"too long for --quick; add --only {experiment.name}"
    if obstacles := [plan.obstacles[cell] for cell in cells if cell in plan.obstacles]:
        return obstacles[0]
    return "a run failed" if readings.failed.intersection(cells) else "a run had nothing to measure"


def _verdict(claim: Claim, ours: Figure, checks: Sequence[Check]) -> tuple[Verdict, str]:
    if claim.rule is None:
        return "no claim", ""
    if unmet := [check.condition.says for check in checks if not check.met]:
        return "conditions not met", "; ".join(unmet)
    if claim.worst and ours.low is not None:  # the range of the seeds is no doubt about the worst of them
        ours = Figure(ours.value, ours.value, ours.value)
    return claim.rule.judge(ours), ""


def judge(readings: Readings, experiment: Experiment, claim: Claim) -> Finding:
    checks = [Check(each, _figure_or_ratio(readings, each.sides())) for each in experiment.conditions_of(claim)]
    sides = [*claim.sides(), *(side for check in checks for side in check.condition.sides())]
    cells = [cell for side in sides for cell in side.cells()]
    ours = _figure_or_ratio(readings, claim.sides()[:: -1 if claim.inverse else 1], claim.worst)
    if ours is None or any(check.ours is None for check in checks):
        return Finding(experiment, claim, "not run", _why_not(readings, experiment, claim, cells))
    verdict, why = _verdict(claim, ours, checks)
    beside, seeds = readings.plan.beside(claim.subject), _seeds(readings, claim.sides())
    if readings.untrusted.intersection(cells):
        verdict, why = "untrusted", "a run was not trusted; run it again, or add --slowdown auto"
    if beside and readings.untrusted.intersection(beside.cells()):
        beside = None
    subject, against, other = (
        figure(readings, side, worst=claim.worst, seeds=seeds) for side in (claim.subject, claim.against, beside)
    )
    optimum = figure(readings, claim.subject, optimum=True, seeds=seeds)
    return Finding(experiment, claim, verdict, why, ours, subject, against, other, optimum, checks, len(seeds))


def findings(readings: Readings) -> list[Finding]:
    return [judge(readings, each, claim) for each in readings.plan.paper.experiments for claim in each.claims]
