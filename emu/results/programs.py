"""Defines what a result keeps of each of a scenario's programs, and words it for messages and tables."""

import shlex
import signal
from typing import Final

from msgspec import Struct, structs

from router.errors import printable, quote

MAX_OUTPUT_BYTES: Final = 256_000
"""What is kept of a program's stdout, and again of its stderr."""
MAX_SHOWN_CHARS: Final = 3000
"""What a report or a CSV file shows of each. With its control characters spelled out, it fits a spreadsheet's cell."""

_SIGNALS: Final = {number.value: number.name for number in signal.Signals}


class ProgramResult(Struct, kw_only=True):
    """How one program ended, and what it wrote. Times are the scenario's, without the slowdown."""

    node: str
    run: list[str]
    user: str = ""
    start_s: float | None = None
    """When it really started. None if the run was cut short before that."""
    seconds: float = 0.0
    exit_status: int | None = None
    """Minus the signal's number if one ended it. As in a shell, 127 if it was not found and 126 if it could not run."""
    stopped: bool = False
    """Whether it was still running at the end of the run, which then ended it."""
    error: str | None = None
    """Why it could not be started."""
    stdout: str = ""
    stderr: str = ""
    stdout_cut_bytes: int = 0
    stderr_cut_bytes: int = 0
    """What it wrote beyond `MAX_OUTPUT_BYTES`."""

    @property
    def has_failed(self) -> bool:
        return bool(self.exit_status) and not self.stopped

    def title(self) -> str:
        line = printable(shlex.join(self.run))
        return f"`{line if len(line) <= 60 else line[:57] + '...'}` in {quote(self.node)}"

    def ending(self) -> str:
        """The rest of a sentence that starts with its title."""
        if self.error or self.exit_status is None:
            return f"could not start: {self.error}" if self.error else "never started"
        if self.stopped:
            return "ran until the end"
        if self.exit_status < 0:
            return f"was killed by {_SIGNALS.get(-self.exit_status, f'signal {-self.exit_status}')}"
        return f"exited with status {self.exit_status}"

    def outputs(self) -> list[tuple[str, str, int]]:
        """The name of each stream, the text that was kept of it, and the bytes that were not."""
        return [("stdout", self.stdout, self.stdout_cut_bytes), ("stderr", self.stderr, self.stderr_cut_bytes)]

    def excerpts(self) -> dict[str, str]:
        """The start of each stream, with a last line that says so if there is more."""
        more = f"\n[cut here: result.json has up to {MAX_OUTPUT_BYTES // 1000} kB]"
        return {name: text[:MAX_SHOWN_CHARS] + more * (len(text) > MAX_SHOWN_CHARS) for name, text, _ in self.outputs()}

    def row(self) -> dict[str, object]:
        return structs.asdict(self) | {"run": shlex.join(self.run)} | self.excerpts()
