"""Imports run one way, and the layout is the one that docs/architecture.md shows."""

import ast
import functools
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("emu", "router")
    for path in sorted((ROOT / package).rglob("*.py"))
}
LAYERS = {
    "emu": "errors compiled; support; topology; scenario export; results; measure schemas; lab sim; experiment packets;"
    " campaign; reproduce; views; api; speedtest; cli; __main__",
    "emu.lab": "machine protocol; network; routers; bird; selection; client supervisor; traffic port_forward",
    "emu.topology": "units limits path_program; value_types; keys; link_settings; model options;"
    " native plan changes generators adjust optimum reading; formats; loader",
    "router": "errors wire queues; textfile keys link_trace; config; linux; forwarding; algorithms; control;"
    " daemon; cli",
}
"""The parts of a package, lowest layer first. A part imports only from the layers before its own."""
MOST_MODULES = 15


@functools.cache
def imported_by(module):
    """Every name that a module imports, anywhere in it."""
    found = []
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            found += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            found += [f"{node.module}.{alias.name}" for alias in node.names]
    return found


def within(name, *packages):
    return any(f"{name}.".startswith(f"{package}.") for package in packages)


def imports(package, *of):
    """What a package imports from these others, with the module that does."""
    return [(m, name) for m in MODULES if within(m, package) for name in imported_by(m) if within(name, *of)]


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_downwards(package):
    layer = {part: index for index, parts in enumerate(LAYERS[package].split(";")) for part in parts.split()}

    def part(name):
        return name.removeprefix(f"{package}.").partition(".")[0]

    assert {part(module) for module in MODULES if module.startswith(f"{package}.")} == layer.keys()
    upwards = [
        (module, name)
        for module, name in imports(package, package)
        if package not in (module, name) and part(module) != part(name) and layer[part(name)] >= layer[part(module)]
    ]
    assert not upwards


def test_no_modules_import_each_other_in_a_circle():
    def module_of(name):
        return name if name in MODULES else name.rpartition(".")[0]

    graph = {module: {module_of(name) for name in imported_by(module)} - {module} for module in MODULES}
    graphlib.TopologicalSorter(graph).prepare()


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("router", "emu scapy networkx mininet numpy"),
        ("router.algorithms", "asyncio socket time os subprocess threading router.linux"),
        ("router.control", "asyncio socket subprocess threading router.linux"),
        ("emu.sim", "router.linux router.daemon"),
        ("emu.measure", "router.linux router.daemon"),
        ("emu.experiment", "emu.lab.bird"),
        ("emu.lab.supervisor", "emu.lab.bird"),
        ("emu.lab.traffic", "emu.lab.bird"),
        ("emu.lab.client", "emu.lab.bird"),
    ],
)
def test_a_package_keeps_to_its_job(package, forbidden):
    ours = {name for name in (package, *forbidden.split()) if within(name, "emu", "router")}
    assert ours <= MODULES.keys()  # a package that has moved would pass unseen
    assert not imports(package, *forbidden.split())


def test_virtual_time_needs_nothing_of_linux():
    code = "import sys, emu.cli, emu.campaign.dispatch, emu.views.report.page; emu.cli.app; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not [name for name in loaded if within(name, "router.linux", "mininet", "pyroute2", "emu.lab.network")]


def test_every_folder_is_a_package_of_about_a_dozen_modules():
    for folder in {path.parent for path in MODULES.values()}:
        assert (folder / "__init__.py").exists(), f"{folder} would be left out of the wheel"
        assert len(list(folder.glob("[!_]*.py"))) <= MOST_MODULES, f"{folder} needs splitting"


def test_every_module_and_public_class_states_its_purpose():
    silent = []
    for module, path in MODULES.items():
        tree = ast.parse(path.read_text())
        classes = [node for node in tree.body if isinstance(node, ast.ClassDef) and not node.name.startswith("_")]
        silent += [(module, getattr(node, "name", "")) for node in (tree, *classes) if not ast.get_docstring(node)]
    assert not silent


def test_the_manual_shows_every_package():
    layout = re.search(r"## Layout.*?```\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.DOTALL)[1]
    shown, parents = set(), []
    for indent, name in re.findall(r"^( *)(\w+)/", layout, re.MULTILINE):
        parents[len(indent) // 2 :] = [name]
        shown.add(".".join(parents))
    packages = {module for module, path in MODULES.items() if path.name == "__init__.py"}
    assert {name for name in packages if name.count(".") < 2 or within(name, "emu.lab")} <= shown <= packages
