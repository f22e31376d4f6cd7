"""Many runs: real ones one at a time, and simulated ones on every core."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from multiprocessing.synchronize import Event

from emu import signals
from emu.errors import Interrupted, LabError
from emu.experiment.runner import Ended, Run, execute
from emu.progress import Progress

_stop: Event


def run_all(runs: Sequence[Run], progress: Progress, cancelled: Callable[[], bool]) -> Iterator[tuple[int, Ended]]:
    """Each run's position and outcome, as it ends. Once cancelled, those under way end as partial results."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if runs[0].engine == "sim" and min(cores, len(runs)) > 1:
        yield from _in_parallel(runs, min(cores, len(runs)), progress, cancelled)
        return
    for index, run in enumerate(runs):
        title = f"Run {index + 1} of {len(runs)}, {run.algorithm}"
        try:
            yield index, execute(run, partial(_titled, progress, title), cancelled)
        except Interrupted:
            return
        if cancelled():
            return


def _titled(progress: Progress, title: str, step: str, done: float, total: float) -> None:
    progress(f"{title}: {step.lower()}", done, total)


def _in_parallel(
    runs: Sequence[Run], workers: int, progress: Progress, cancelled: Callable[[], bool]
) -> Iterator[tuple[int, Ended]]:
    context = multiprocessing.get_context("spawn")
    stop = context.Event()
    with ProcessPoolExecutor(workers, context, _become_worker, (stop,)) as pool:
        pending = {pool.submit(_work, run): index for index, run in enumerate(runs)}
        try:
            while pending:
                progress("Simulating", len(runs) - len(pending), len(runs))
                if cancelled():
                    stop.set()
                for future in wait(pending, 0.1, FIRST_COMPLETED).done:
                    index = pending.pop(future)
                    if ended := future.result():
                        yield index, ended
        except BrokenProcessPool:
            if not cancelled():
                raise LabError("a simulation's process was killed, perhaps for lack of memory") from None
        finally:
            stop.set()


def _become_worker(stop: Event) -> None:
    """A worker leaves signals to its parent, and ends with it."""
    global _stop
    _stop = stop
    for number in signals.ENDING:
        if number != signal.SIGTERM:
            signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _work(run: Run) -> Ended | None:
    try:
        return None if _stop.is_set() else execute(run, cancelled=_stop.is_set)
    except Interrupted:
        return None
