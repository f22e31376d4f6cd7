"""No command loses a result: not to a second command, not to a disk that fails, and not to a later campaign."""

import json
import os
import re
import subprocess
import tempfile
from pathlib import Path

import pytest
from typer.testing import CliRunner

from emu.campaign import identity
from emu.campaign.runs import Campaign
from emu.cli import app
from emu.errors import InputError, LabError
from emu.experiment import machine_lock, runner
from emu.packets import pcap
from emu.results import reading, store
from emu.scenario.loader import load_scenario
from emu.support import output_files
from tests.support import EMU, eventually, scenario

RUN = "run s.json --engine sim --out out"
ONE_RUN = "s.json --engine sim --algorithm shortest --seeds 1 --out out"
REPRODUCE = "reproduce trailblazer --quick --only tcp --out out"  # in sim it has no runs


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)  # most of a report's time
    Path("temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    Path("s.json").write_text(json.dumps(scenario("kite", 0.2, [("a", "d", 1)])))


def command(line):
    return CliRunner().invoke(app, line.split())


def one_run(**changes):
    """A campaign whose folder holds a result of its only run, with these fields changed before it was saved."""
    (run,) = runner.plan_runs(load_scenario("s.json"), ["shortest"], [1], [None], "sim", None)
    work, result = Campaign([run], Path("out/runs")), runner.execute(run).result
    for name, value in changes.items():
        setattr(result, name, value)
    store.save(result, work.folders[0], work.keys[0])
    return work, work.folders[0] / store.RESULT


def test_a_second_run_is_refused_while_the_first_has_the_folder_and_allowed_after_a_kill():
    with subprocess.Popen([*EMU, *RUN.split(), "--duration", "100000"]) as first:
        try:
            eventually(Path("out/.result.json.lock").exists, 120)
            assert "another emu command is writing out/result.json" in str(command(f"{RUN} --force").exception)
        finally:
            first.kill()
    assert command(RUN).exit_code == 0
    assert sorted(os.listdir("out")) == sorted([store.RESULT, *store.TABLES])


@pytest.mark.parametrize(
    ("line", "name"),
    [
        (f"compare {ONE_RUN} --force", "runs"),
        (f"sweep {ONE_RUN} --force", "runs"),
        (f"{REPRODUCE} --force", "runs"),
        ("report out", "report.html"),
        ("export kite --out out --force", "antrouter.key"),
        ("convert kite --out out/k.json --force", "k.json"),
        ("generate ring --nodes 3 --out out/k.json --force", "k.json"),
    ],
)
def test_no_command_writes_where_another_is_writing(line, name):
    one_run()
    with output_files.locked(Path("out", name)):
        error = command(line).exception
    assert isinstance(error, InputError) and "another emu command" in str(error)
    assert os.listdir("out") == ["runs"]


def test_a_running_capture_is_not_replaced():
    with pcap.open_output("a.pcap", False), pytest.raises(InputError, match="another emu command"):
        pcap.open_output("a.pcap", True).__enter__()


def test_a_pipe_is_not_replaced_by_a_file():
    os.mkfifo("pipe.json")
    assert "not a regular file" in str(command("convert kite --out pipe.json --force").exception)


def test_default_folders_are_never_shared():
    assert [output_files.new_folder(Path("results/x")).name for _ in range(3)] == ["x", "x-2", "x-3"]


def rescued(error):
    assert isinstance(error, LabError)
    return reading.load(Path(re.search(r"kept in (\S+)\.$", str(error))[1]))


@pytest.mark.parametrize(
    "obstruct",
    [lambda: Path("out/result.json").write_text("theirs"), lambda: (os.rename("out", "gone"), Path("out").touch())],
    ids=["a file appears", "the folder becomes a file"],
)
def test_a_finished_run_that_cannot_be_written_is_kept_elsewhere(obstruct, monkeypatch):
    execute = machine_lock.execute
    monkeypatch.setattr(machine_lock, "execute", lambda *arguments: (execute(*arguments), obstruct())[0])
    assert rescued(command(RUN).exception).summary.sent == 50
    assert Path("out").is_file() or Path("out/result.json").read_text() == "theirs"


def test_a_campaign_keeps_the_result_that_it_cannot_write():
    Path("out").mkdir()
    Path("out/runs").touch()
    assert rescued(command(f"sweep {ONE_RUN} --force").exception).summary.sent == 50


def test_with_no_disk_at_all_the_result_is_printed(monkeypatch, capsys):
    result = reading.load(one_run()[1])
    monkeypatch.setattr(tempfile, "tempdir", "missing")
    assert "printed above" in store.rescue(result)
    assert json.loads(capsys.readouterr().err)["summary"]["sent"] == 50


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"notes":[]', '"notes":["mine"]', "has changed since it was written"),
        ('"partial":false', '"partial":true', "has changed since it was written"),
        ('"format":1', '"format":2', "Upgrade antrouter"),
        ('"summary"', "", "not valid JSON"),
    ],
)
def test_a_campaign_never_replaces_a_result_that_is_not_its_own(old, new, cause):
    work, path = one_run()
    path.write_text(edited := path.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=f"result.json.*{cause}"):
        list(work.complete())
    assert cause in str(command(f"sweep {ONE_RUN}").exception)
    assert path.read_text() == edited


def test_a_reformatted_result_is_still_finished_and_gets_its_tables_back():
    work, path = one_run()
    path.write_text(json.dumps(json.loads(path.read_text()), indent=2), "utf-16", newline="\r\n")
    path.with_name("links.csv").unlink()
    assert [run.resumed for run in work.complete()] == [True]
    assert path.with_name("links.csv").exists()


def test_partial_and_untrusted_results_are_done_again():
    work, _ = one_run(partial=True)
    assert len(work.remaining()) == 1
    work, path = one_run()
    assert not work.remaining()
    store.mark_unfinished(path.parent, work.keys[0])
    assert len(work.remaining()) == 1


def test_a_sweep_of_other_code_keeps_the_earlier_sweep_whole(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(identity, "code_version", lambda: "earlier")
        _, path = one_run()
        Path("out/sweep.json").write_text('{"format": 1, "points": []}')
        rows = json.loads(command(f"sweep {ONE_RUN} --json").stdout)["rows"]
    table, stored = Path("out/sweep.csv").read_text(), path.read_text()
    one_run()
    assert "kept as out/sweep.1.json and out/sweep.1.csv" in command(f"sweep {ONE_RUN}").stderr
    assert (Path("out/sweep.1.csv").read_text(), path.read_text()) == (table, stored)
    assert json.loads(command("report out/sweep.1.json --out again --json").stdout)["rows"] == rows
    path.write_text(stored.replace('"notes":[]', '"notes":["mine"]'))
    assert "result.json is left out: it has changed" in command("report out/sweep.1.json --out again").stderr


def test_claims_that_differ_are_kept_and_those_of_a_newer_format_refused():
    assert command(REPRODUCE).exit_code == command(REPRODUCE).exit_code == 0
    claims = Path("out/claims.json")
    assert not Path("out/claims.1.json").exists()
    claims.write_text(edited := claims.read_text().replace('"warnings": []', '"warnings": ["mine"]'))
    assert "kept as out/claims.1.json" in command(REPRODUCE).stderr
    assert Path("out/claims.1.json").read_text() == edited
    claims.write_text(newer := edited.replace('"format": 1', '"format": 2'))
    assert "Upgrade antrouter" in str(command(REPRODUCE).exception) and claims.read_text() == newer
