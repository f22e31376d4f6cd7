"""Compressed files are unpacked, and the formats that are not read are refused by name."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from pathlib import Path

import pytest

from emu import InputError, load_topology
from router import textfile

FILES = Path(__file__).parent / "files"
PACKERS = {".gz": gzip.compress, ".bz2": bz2.compress, ".xz": lambda data: lzma.compress(data, preset=0)}


@pytest.mark.parametrize("suffix", PACKERS)
def test_any_format_may_be_compressed(tmp_path, suffix):
    for path in FILES.iterdir():
        (tmp_path / (path.name + suffix)).write_bytes(PACKERS[suffix](path.read_bytes()))
    for path in (path for path in FILES.iterdir() if path.stem != "scenario"):
        packed, plain = load_topology(tmp_path / (path.name + suffix)), load_topology(path)
        assert (packed.name, packed.nodes, packed.links) == (plain.name, plain.nodes, plain.links)


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_members_damage_and_size(tmp_path, monkeypatch, pack):
    def load(data):
        (tmp_path / "net").write_bytes(data)
        return load_topology(tmp_path / "net")

    first, second = pack(b"a b\n"), pack(b"b c\n")
    assert len(load(first + b"\0" * 5000 + second).links) == 2
    monkeypatch.setattr(textfile, "MAX_BYTES", 1_000_000)
    for data, message in [
        (first + second[:-3], "cut short"),
        (first + b"x" + second[1:], "damaged"),
        (pack(b"\n" * 600_000) * 2, "unpacked, the file is larger than 1 MB"),
        (pack(first), "compressed twice"),
    ]:
        with pytest.raises(InputError, match=message):
            load(data)


def zipped(name, text=""):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(name, text)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("net.addLink(h1, s1)\nnet.addLink(s1, h2)\n", "a program. .* --custom FILE.py --topo NAME"),
        ("import os\nimport re\n", "a program"),
        ("set ns [new Simulator]\n", "a program"),
        ('{"project_id": "1", "topology": {"nodes": [], "links": []}}', "GNS3"),
        ("defaults.device: frr\nnodes: [r1, r2]\nlinks:\n- r1:\n  r2:\n", "netlab"),
        ("nodes: [r1, r2]\nlinks: [r1-r2]\n", "netlab"),
        ('r1[0]="A"\nr2[0]="A"\n', "Kathara"),
        ('<scenario name="x"><devices/></scenario>', "CORE"),
        ("node n1 {\n    type router\n}\n", "CORE"),
        ("package x;\nnetwork Pair\n{\n}\n", "NED"),
        ("router\na NA 1 1\nb NA 2 2\nlink\na b 1Mbps 1 1ms 20\n", "ndnSIM"),
        ("[nodes]\na: _\n[links]\n", "Mini-NDN"),
        ("network:\n  graph: {type: gml}\nhosts: {}\n", "Shadow"),
        ("*Vertices 2\n*Edges\n1 2\n", "Pajek"),
        ("p edge 2 1\ne 1 2\n", "DIMACS"),
        ("% bip unweighted\n1 1\n1 2\n", "bipartite"),
        (zipped("xl/workbook.xml"), r"\(xlsx\). Save the sheet as CSV"),
        (zipped("mimetype", "application/vnd.oasis.opendocument.spreadsheet"), r"\(ods\). Save the sheet as CSV"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"\(xls\)"),
        (gzip.compress(tarfile.TarInfo("net").tobuf(), mtime=0), "a tar archive"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_a_format_that_is_not_read_is_named(tmp_path, data, message):
    (tmp_path / "net").write_bytes(data if isinstance(data, bytes) else data.encode())
    with pytest.raises(InputError, match=message):
        load_topology(tmp_path / "net")
