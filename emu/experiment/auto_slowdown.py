"""Carries out `--slowdown auto`: a run is repeated, slower each time, until the machine keeps up with it.

Each attempt is judged by the same checks as any run, and takes the slowdown that the one before it advised. An attempt
that evidently overloads the CPU is given up after a few seconds. Only the last attempt's result is kept.
"""

import dataclasses
from collections.abc import Callable
from typing import Final

from emu.experiment import runner
from emu.experiment.runner import Ended, Run
from emu.support.progress import Progress

MAX_ATTEMPTS: Final = 5


def execute(run: Run, progress: Progress, cancelled: Callable[[], bool]) -> Ended:
    def show(step: str, done: float, total: float) -> None:
        progress(f"{step} at slowdown {run.slowdown:g}", done, total)

    trials = 0 if run.workload.programs else MAX_ATTEMPTS - 1  # a slowdown would change what programs do
    for _ in range(trials):
        ended = runner.execute(run, show, cancelled, give_up_if_overloaded=True)
        if ended.failure or cancelled():
            return ended
        fidelity, given_up = ended.result.fidelity, ended.result.partial
        if fidelity.advised_slowdown:
            run = dataclasses.replace(run, slowdown=float(fidelity.advised_slowdown))
        elif given_up:  # going slower would not help, so the run is done whole, and its result says what would
            break
        else:
            return ended
    return runner.execute(run, show, cancelled)
