"""Recognises the files that people bring and that are not read, to refuse each by name and say what to do instead."""

import re
from collections.abc import Mapping
from typing import Final

from emu.support.document import Value

_WRITE: Final = "Write its links as an edge list, with a line such as `r1 r2 10Mbit 5ms` for each."
_CSV: Final = "Save the sheet as CSV."
_CORE: Final = f"a scenario of the CORE emulator. {_WRITE}"
_GNS3: Final = f"a GNS3 project. {_WRITE}"

_BYTES: Final = {
    rb"PK\x03\x04.*opendocument\.spreadsheet": f"an OpenDocument spreadsheet (ods). {_CSV}",
    rb"PK\x03\x04.*xl/(?:work|_rels|theme|styles)": f"an Excel workbook (xlsx). {_CSV}",
    rb"PK\x03\x04.*project\.gns3": _GNS3,
    rb"PK\x03\x04": "a workbook or a zip archive. Save the sheet as CSV, or unpack it.",
    rb"\xd0\xcf\x11\xe0": f"an Excel workbook (xls), or another Office file. {_CSV}",
    rb".{257}ustar[\0 ]": "a tar archive. Unpack it, and name the file that has the network.",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "compressed with zstd, 7-Zip or RAR. Unpack it.",
    rb"\x1f\x8b|BZh\d1AY&SY|\xfd7zXZ": "compressed twice. Unpack it.",
    rb"MATLAB \d\.\d MAT-file": "a MAT-file of MATLAB. Save the matrix with writematrix.",
    rb"\x93NUMPY": "an array of NumPy. Save it with numpy.savetxt.",
    rb"\x7fELF": "a program, and not a network",
}
_TEXTS: Final = {
    r"^[^#\n]*\.add(?:Link|Switch|Host)\(|^(?:from|import) mininet\b": (
        "a Mininet script, which is a program. To run the Topo that it defines, give --custom FILE.py --topo NAME"
        " to emu up, check or convert."
    ),
    r"^(?:network|module|simple) \w+(?: extends [\w.]+)?\s*+\{|^import (?:ned|inet)\.": (
        f"a NED file of OMNeT++. {_WRITE}"
    ),
    r"^node n\d+ \{": _CORE,
    r"^\w+\[\d+\]=\"?\w|^LAB_(?:DESCRIPTION|VERSION|NAME)=": (
        f"the lab.conf of Kathara or Netkit. {_WRITE} A collision domain of more than two devices needs a node."
    ),
    r"^router[ \t]*$(?s:.*)^link[ \t]*$": (
        "an annotated topology of ndnSIM, or one like it. Save the lines below `link` as a file, and name their"
        " columns, as in --columns source,target,bandwidth,cost,delay,queue."
    ),
    r"^\[nodes\]$(?s:.*)^\[links\]$": f"a Mini-NDN topology. {_WRITE}",
    r"(?i:^\*vertices\s+\d)": "a Pajek network. Convert it to GraphML, with NetworkX or igraph.",
    r"(?i:\Adl[ ,\n]+n[rm]? *=?)": "a DL file of UCINET. Convert it to GraphML, with igraph.",
    r"^p [a-z]+ +\d+ +\d+[ \t]*$": (
        "a DIMACS graph. Save its `a` or `e` lines as a file, and give --columns=-,source,target,cost."
    ),
    r"(?i:\A%+MatrixMarket.*(?:array|complex))": "a dense or complex Matrix Market file. Save the matrix as CSV.",
    r"^LEDA\.GRAPH$": "a LEDA graph. Convert it to GraphML, with NetworkX.",
    r"\A%\s*bip\b": "a bipartite graph of KONECT, whose two kinds of node share their numbers. Rename one kind.",
    r"^\d+ @\S+.*\(\d+\).* -> ": "a raw Rocketfuel map (cch). Use that network's weights.intra or latencies.intra.",
    r"\A#!/|^(?:#include ?[<\"]|import [\w.]+(?:;|$| as )|from [\w.]+ import |(?:def|class|function) \w+ ?[(:]"
    r"|package [\w.]+;|set \w+ \[new )": (
        "a program, and programs are not run. Have it write its network to a file, such as an edge list or GraphML."
    ),
}
_XML_ROOTS: Final = {
    "scenario": _CORE,
    "workbook": f"an Excel workbook in XML. {_CSV}",
    "document": f"an OpenDocument file in XML (fods). {_CSV}",
    "gexf": "a GEXF graph. Export it from Gephi or NetworkX as GraphML.",
}
_NETLAB_KEYS: Final = ("provider", "module", "plugin", "groups", "addressing", "defaults.device", "defaults.provider")


def refuse_bytes(raw: bytes, place: Value) -> None:
    for sign, what in _BYTES.items():
        if re.match(sign, raw[:65_536], re.DOTALL):
            place.fail(f"this is not text, but {what}")


def refuse_text(head: str, place: Value) -> None:
    for sign, what in _TEXTS.items():
        if re.search(sign, head, re.MULTILINE):
            place.fail(f"this is {what}")


def refuse_xml(root_tag: str, place: Value) -> None:
    if root_tag in _XML_ROOTS:
        place.fail(f"this is {_XML_ROOTS[root_tag]}")


def refuse_document(document: Value) -> None:
    """Refuse JSON or YAML by its keys."""
    if document.has("topology") and document.has("project_id", "revision", "auto_start", "resources_type"):
        document.fail(f"this is {_GNS3}")
    if document.has("hosts") and document.get("network").has("graph"):
        document.fail("this is a configuration of Shadow. Give the GML graph that it names or holds.")
    if _is_netlab(document):
        document.fail("this is a netlab topology. `netlab create -p clab` turns it into clab.yml, which can be read.")


def _is_netlab(document: Value) -> bool:
    """Its links are names such as r1-r2, or objects with the nodes' names as their keys."""
    if not isinstance(document.raw, Mapping) or not document.has("nodes") or document.has("graph", "directed"):
        return False
    nodes, links = (document.raw.get(key) for key in ("nodes", "links"))
    links = links if isinstance(links, list) else []
    if any(Value(link).has("source", "target") for link in links[:10]):
        return False
    listed = nodes.values() if isinstance(nodes, Mapping) else nodes if isinstance(nodes, list) else ()
    has_device = any(Value(raw).has("device") for raw in (document.raw.get("defaults"), *listed))
    return has_device or document.has(*_NETLAB_KEYS) or any(isinstance(link, str) and "-" in link for link in links)
