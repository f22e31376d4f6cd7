"""`--topo` and `--custom`."""

import itertools
import json
import os
import re
from pathlib import Path

import pytest

from tests.support import emu, emu_json

EXAMPLE = Path(__file__).parents[3] / "examples/dumbbell.py"
PAIR = """\
from mininet.topo import Topo

class Pair(Topo):
    def __init__(self, bw=1, delay="1ms"):
        Topo.__init__(self)
        self.addLink(self.addHost("h1"), self.addSwitch("s1"), bw=bw, delay=delay)

"""
TOPOS = "topos = {'pair': Pair}\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SUDO_UID", raising=False)


def error_of(line):
    done = emu(*line.split(), status=2)
    assert done.stdout == "" and done.stderr.count("\n") == 1
    return done.stderr


@pytest.mark.parametrize(
    ("spec", "nodes", "links", "ignored"),
    [("tree,depth=2,fanout=3", 13, 12, []), ("torus,3,3", 18, 27, ["dpid"]), ("linear,3,n=2,bw=5", 9, 8, ["bw"])],
)
def test_mininets_own_topologies(spec, nodes, links, ignored):
    found = emu_json("check", "--topo", spec)
    assert (found["nodes"], found["links"], re.findall(r'"(\w+)"', "".join(found["warnings"]))) == (
        nodes,
        links,
        ignored,
    )


def test_scripts_run_once_each_and_what_they_print_is_not_in_the_output():
    Path("pair.py").write_text(PAIR)
    Path("a.py").write_text("import os\nprint('from a')\nos.write(1, b'raw')\ntopos = {'mine': None}")
    Path("b.py").write_text(
        "from pair import Pair\nTOPOS = {'mine': lambda *a, **k: Pair(*a, **k)}\nif __name__ == '__main__': exit()"
    )
    done = emu("convert", "--custom", "a.py,b.py", "--custom", "a.py", "--topo", "mine,2.5,delay=3ms", "--scale", 2)
    document = json.loads(done.stdout)
    assert (document["defaults"]["bandwidth"], document["defaults"]["delay"]) == ("5Mbit", "3ms")
    assert document["nodes"] == [{"id": "h1", "role": "host"}, "s1"]
    assert done.stderr.count("from a") == done.stderr.count("raw") == 1


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("print 'hello'", "line 8: SyntaxError: .* must be Python 3"),
        ("\0", "this is not text that Python reads"),
        ("topos = {'pair': lambda: 1 / 0}", "line 8: ZeroDivisionError"),
        ("raise SystemExit('no')", 'line 8: the script exits with "no"'),
        ("import os; os._exit(0)", "Python ended with status 0"),
        ("", r'the script has no `topos`.* `topos = \{"pair": Pair\}`'),
        ("topos = {'pair': lambda: None}", '"pair" gives a NoneType, and not a Topo'),
    ],
)
def test_a_script_that_fails_gives_one_error(rest, message):
    Path("net.py").write_text(PAIR + rest)
    assert re.match(f"emu: net.py: {message}", error_of("check --custom net.py --topo pair --json"))


@pytest.mark.parametrize(
    "line",  # each is harmless even if it is not stopped
    [
        "from mininet.net import Mininet; Mininet.inited = True; Mininet(build=False, controller=None)",
        "from mininet.clean import sh; sh('true')",
        "import os; os.system('./mn -c')",
    ],
)
def test_a_script_cannot_start_mininet_even_if_it_catches_errors(line):
    Path("net.py").write_text(f"{PAIR}try: {line}\nexcept BaseException: pass\n{TOPOS}")
    assert "net.py: line 8: the script starts Mininet" in error_of("check --custom net.py --topo pair")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("check --topo tree,depth=30,fanout=30", "fanout=30: the topology has too many nodes"),
        ("check --topo tre", 'Did you mean "tree"?'),
        ("check --topo tree,size=3", "--topo tree,size=3: TypeError"),
        ("check --topo tree --custom absent.py", "absent.py: No such file"),
        ("convert", "name a topology"),
        ("check --custom net.py", "--custom needs --topo"),
        ("up kite --custom net.py --topo pair", "do not go together"),
        ("check net.py", "--custom FILE.py --topo NAME"),
        ("check scenario.json", "--custom FILE.py --topo NAME"),
    ],
)
def test_a_wrong_command_is_refused_and_runs_no_script(line, message):
    Path("net.py").write_text(f"{PAIR}open('ran', 'w')\n{TOPOS}")
    Path("scenario.json").write_text('{"topology": "net.py", "duration": 1}')
    assert message in error_of(line)
    assert not Path("ran").exists()


@pytest.mark.lab
def test_a_script_runs_as_the_user_who_ran_sudo():
    Path("net.py").write_text(f"{PAIR}import os; print(os.getresuid(), os.getresgid(), os.getgroups())\n{TOPOS}")
    sudo = {"SUDO_UID": "4321", "SUDO_GID": "4322", "SUDO_USER": "no-such-user"}
    done = emu("check", "--custom", "net.py", "--topo", "pair", env=os.environ | sudo)
    assert done.stderr == "(4321, 4321, 4321) (4322, 4322, 4322) [4322]\n"


@pytest.mark.lab
def test_a_scripts_hosts_reach_each_other_at_their_addresses_and_delays(no_labs):
    Path("once.py").write_text("open('runs', 'a').write('ran')")
    emu("up", "--custom", f"once.py,{EXAMPLE}", "--topo", "dumbbell,1", "--detach", "--algorithm", "shortest")
    assert Path("runs").read_text() == "ran"
    for (source, _), (_, address) in itertools.permutations({"client1": "10.0.0.1", "server1": "10.0.1.1"}.items()):
        pinged = emu("exec", source, "--", "ping", "-n", "-c", 5, "-i", 0.05, address).stdout
        assert 24 <= min(map(float, re.findall(r"time=([\d.]+)", pinged))) < 48
