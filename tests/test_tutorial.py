"""Runs every command of the tutorial, in order and as written."""

import contextlib
import re
import shlex
from pathlib import Path

import pytest

from tests.serving import serving
from tests.support import emu

TUTORIAL = Path(__file__).parent.parent / "docs" / "tutorial.md"


@pytest.mark.lab
@pytest.mark.usefixtures("no_labs")
def test_the_tutorial_leads_from_a_lab_to_a_plot(tmp_path):
    lines = "".join(re.findall(r"```sh\n(.*?)```", TUTORIAL.read_text(), re.DOTALL)).splitlines()
    printed = {}
    with contextlib.ExitStack() as other_terminals:
        for line in lines:
            program, *arguments = shlex.split(line.removeprefix("sudo "))
            assert program == "emu"
            if arguments[0] in ("watch", "replay"):
                server = other_terminals.enter_context(serving(*arguments, cwd=tmp_path))
                assert server.request(f"/?token={server.token}")[0] == 200
            else:
                printed.setdefault(arguments[0], []).append(emu(*arguments, cwd=tmp_path).stdout)

    congested, relieved = (re.findall(r"^a +([bcd]) ", text, re.MULTILINE) for text in printed["iperf"])
    assert congested == ["d"] and len(relieved) > 1
    assert len(printed["exec"]) == 2 and "ttl=62" in printed["exec"][1]
    assert (tmp_path / "first" / "report.html").exists() and (tmp_path / "first" / "figures" / "over-time.png").exists()
