"""Deals with the BIRD program: its command line, its configuration and its control socket."""

import socket
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Final

from emu.lab.bird.ospf import BirdParams
from emu.lab.machine import doctor
from emu.topology.limits import LINK_NETWORK
from emu.topology.plan import NodePlan, Plan

MAX_NEXT_HOPS: Final = 64


def require() -> None:
    doctor.require(doctor.check_tool("bird", "bird2"))
    doctor.require(doctor.check_tool("setpriv", "util-linux"))


def version() -> str:
    done = subprocess.run(["bird", "--version"], capture_output=True, text=True)
    return (done.stdout + done.stderr).strip().removeprefix("BIRD version ")


def command(config: Path, control: Path) -> list[str]:
    """The command line of a BIRD that ends with the thread that starts it, and has only routing's capabilities."""
    limits = ["--pdeathsig=KILL", "--no-new-privs", "--inh-caps=-all", "--bounding-set=-all,+net_admin,+net_raw"]
    return ["setpriv", *limits, "bird", "-f", "-c", str(config), "-s", str(control)]


def config(plan: Plan, node: NodePlan, costs: Mapping[str, int], params: BirdParams) -> str:
    """BIRD's configuration. It holds only numbers, addresses and interface names, and never a user's text."""
    timers = f"hello {params.hello_s}; dead {params.dead_s}; bfd {'yes' if params.bfd_s else 'no'};"
    bfd = f'protocol bfd {{ interface "*" {{ interval {round(params.bfd_s * 1e6)} us; multiplier 3; }}; }}'
    lines = [
        "log stderr all;",
        f"router id {node.address};",
        "protocol device {}",
        f"protocol kernel {{ ipv4 {{ import none; export where net !~ {LINK_NETWORK}; }}; }}",
        *([bfd] if params.bfd_s else []),
        "protocol ospf v2 {",
        "  debug { states, events };",
        f"  ecmp {f'yes limit {MAX_NEXT_HOPS}' if params.ecmp else 'no'};",
        "  ipv4 { import all; export none; };",
        "  area 0 {",
        *(f"    stubnet {address}/32;" for address in plan.owned_by(node, 4)),
        *(f'    interface "{name}" {{ type ptp; cost {cost}; {timers} }};' for name, cost in costs.items()),
        "  };",
        "}",
    ]
    return "\n".join(lines) + "\n"


def adjacent(control: Path, within_s: float) -> set[str]:
    """The interfaces on which a neighbour is in OSPF's state Full. Raises `OSError` if BIRD does not answer."""
    with socket.socket(socket.AF_UNIX) as connection, connection.makefile(errors="replace") as answer:
        connection.settimeout(within_s)
        connection.connect(str(control))
        answer.readline()  # the greeting
        connection.sendall(b"show ospf neighbors\n")
        found: set[str] = set()
        for line in answer:
            if line[:4].isdigit() and line[4] == " ":  # other lines have a dash after their code, or no code
                return found
            if "Full/" in line:
                found.add(line.split()[-2])
    raise ConnectionResetError
