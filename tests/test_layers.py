"""Imports run one way."""

import ast
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module


def test_the_router_stands_alone():
    assert not {name.split(".")[0] for name in imports("router")} & {"emu", "scapy", "networkx", "mininet", "numpy"}


def test_algorithms_do_no_io():
    found = set(imports("router/algorithms"))
    assert not {name.split(".")[0] for name in found} & {"asyncio", "socket", "time", "os", "subprocess", "threading"}
    assert not [name for name in found if name.startswith(("router.linux", "router.daemon"))]


def test_the_forwarder_knows_no_algorithm():
    assert not [name for name in imports("router/forwarding") if name.startswith("router.algorithms")]


def test_virtual_time_needs_nothing_of_linux():
    code = "import sys, emu.cli, emu.experiment.batch, emu.views.report.page; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not [name for name in loaded if name.startswith(("router.linux", "mininet", "pyroute2", "emu.lab.n"))]


def test_every_folder_of_code_is_a_package_and_so_in_the_wheel():
    for module in (*ROOT.glob("emu/**/*.py"), *ROOT.glob("router/**/*.py")):
        assert (module.parent / "__init__.py").exists(), module
