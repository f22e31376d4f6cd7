"""Reads Graphviz's DOT language.

Lark parses it, in time that is linear in the file's size. pydot's parser takes about 4 ms a link, and twice as long
for each level of nested subgraphs.
"""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Final, NamedTuple

import lark

from emu.support.document import MAX_DEPTH, fold
from emu.topology import limits
from emu.topology.reading import attributes
from emu.topology.reading.attributes import Row
from emu.topology.reading.draft import Draft, some
from emu.topology.reading.source import Source
from router.errors import quote

_GRAMMAR: Final = r"""
start: graph+
graph: [STRICT] (GRAPH | DIGRAPH) [id] body
body: _OPEN (_statement ";"?)* _CLOSE
_statement: defaults | setting | chain
defaults: (GRAPH | NODE | EDGE) attributes
setting: id "=" id
chain: _end (ARROW _end)* [attributes]
_end: nodes | subgraph
nodes: node ("," node)*
node: id (":" id)~0..2
subgraph: [_SUBGRAPH [id]] body
attributes: ("[" (id "=" id (";" | ",")?)* "]")+
?id: NAME | HTML | quoted
quoted: QUOTED ("+" QUOTED)*

STRICT: "strict"i
GRAPH: "graph"i
DIGRAPH: "digraph"i
NODE: "node"i
EDGE: "edge"i
_SUBGRAPH: "subgraph"i
_OPEN: "{"
_CLOSE: "}"
ARROW.2: /-[->]/
NAME: /(?:(?<!\w)-)?(?:[\w.]|[^\x00-\xa0])++/
QUOTED: /"(?:[^"\\]++|\\[\s\S])*+"/
HTML: /<(?:[^<>]++|<(?:[^<>]++|<[^<>]*+>)*+>)*+>/
%ignore /\s++|(?:\/\/|#)[^\n]*+|\/\*[\s\S]*?\*\//
"""
_DRAWING: Final = re.compile(
    r"(?:head|tail|edge|label|x|l|_\w?l?)?(?:(?:fill|font|pen)?color(?:scheme)?|font(?:name|size)|label|url|href|tooltip"
    r"|clip|port|head|tail|_?lp|draw_|angle|float)|labeldistance|(?:arrow|same)\w+|style|penwidth|dir|pos|minlen"
    r"|constraint|decorate|comment|class|layer",
    re.IGNORECASE,
)
"""Attributes of an edge that only say how to draw it."""
_QUANTITY: Final = re.compile(
    r"\d+(?:\.\d+)? ?(?:(?P<bandwidth>[kmgt]?(?:bps|bit/s|bit|b/s))|[mun]?s)\b", re.IGNORECASE
)

Attributes = dict[str, str]


class _Defaults(NamedTuple):
    kind: str
    attributes: Attributes


class _Subgraph(NamedTuple):
    name: str | None
    body: "list[_Defaults | _Chain]"


class _Chain(NamedTuple):
    """A statement about nodes, or about the edges from each end to the next."""

    ends: list[list[lark.Token] | _Subgraph]
    arrows: list[lark.Token]
    attributes: Attributes


class _Statements(lark.Transformer[lark.Token, Any]):
    """Builds the statements while they are parsed. Each method gets the parts of the grammar's rule of its name."""

    def start(self, parts: list[Any]) -> list[Any]:
        return parts

    graph = body = nodes = start

    def defaults(self, parts: list[Any]) -> _Defaults:
        return _Defaults(parts[0].lower(), parts[1])

    def setting(self, parts: list[Any]) -> _Defaults:
        return _Defaults("graph", self.attributes(parts))

    def chain(self, parts: list[Any]) -> _Chain:
        return _Chain(parts[:-1:2], parts[1:-1:2], parts[-1] or {})

    def node(self, parts: list[lark.Token]) -> lark.Token:
        name = parts[0]  # the rest is a port
        return name.update(value=name[1:-1]) if name.type == "HTML" else name

    def subgraph(self, parts: list[Any]) -> _Subgraph:
        return _Subgraph(parts[0] and str(parts[0]), parts[-1])

    def attributes(self, parts: list[lark.Token]) -> Attributes:
        return {str(key): str(value) for key, value in zip(parts[::2], parts[1::2], strict=True)}

    def quoted(self, parts: list[lark.Token]) -> lark.Token:
        return parts[0].update(value="".join(part[1:-1] for part in parts).replace("\\\n", "").replace('\\"', '"'))


def _parse(source: Source) -> list[Any]:
    """The graphs of a file. Nesting and links are counted as they are met, so that too many are refused early."""
    depth, arrows = 0, itertools.count(1)

    def count(token: lark.Token) -> lark.Token:
        nonlocal depth
        depth += {"{": 1, "}": -1}.get(token, 0)
        if depth > MAX_DEPTH:
            source.at(token.line or 1).fail("subgraphs are nested too deeply")
        if token.type == "ARROW":
            limits.check("links", next(arrows), source.place)
        return token

    callbacks = dict.fromkeys(("_OPEN", "_CLOSE", "ARROW"), count)
    parser = lark.Lark(_GRAMMAR, parser="lalr", lexer="basic", transformer=_Statements(), lexer_callbacks=callbacks)
    try:
        graphs: Any = parser.parse(source.text)
    except lark.UnexpectedInput as error:
        if isinstance(error, lark.UnexpectedToken) and error.token.type == "$END":
            source.place.fail("not valid DOT: the file ends before its braces are closed")
        text = source.text[error.pos_in_stream or 0 :][:20].partition("\n")[0]
        source.at(error.line).fail(f"not valid DOT at {quote(text)}. A name with signs in it goes in double quotes.")
    return list(graphs)


@dataclass
class _Scope:
    """A graph or a subgraph, with the defaults that it has set and the nodes that it has named."""

    defaults: dict[str, Attributes] = field(default_factory=lambda: {"graph": {}, "node": {}, "edge": {}})
    members: dict[str, None] = field(default_factory=dict)
    children: dict[str, "_Scope"] = field(default_factory=dict)


class _Graph:
    """Carries out statements as Graphviz does. A default applies to the nodes and edges that are made after it."""

    def __init__(self, draft: Draft, strict: bool) -> None:
        self._draft, self._strict, self._made = draft, strict, 0
        self.nodes: dict[str, tuple[int, Attributes]] = {}
        self.edges: dict[object, Row] = {}

    def run(self, body: list[_Defaults | _Chain], scopes: list[_Scope]) -> None:
        for statement in body:
            if isinstance(statement, _Defaults):
                scopes[-1].defaults[statement.kind] |= statement.attributes
                if statement.kind == "graph":
                    self._draft.ignore(f"graph {key}" for key in statement.attributes if attributes.concerns_links(key))
                continue
            ends = [self._members(end, scopes) for end in statement.ends]
            if not statement.arrows and isinstance(statement.ends[0], list):
                for name in ends[0]:
                    self.nodes[name][1].update(statement.attributes)
            for arrow, (tails, heads) in zip(statement.arrows, itertools.pairwise(ends), strict=True):
                self._join(arrow, tails, heads, _in_force(scopes, "edge"), statement.attributes)

    def _members(self, end: list[lark.Token] | _Subgraph, scopes: list[_Scope]) -> Mapping[str, None]:
        if isinstance(end, _Subgraph):
            scope = scopes[-1].children.setdefault(end.name, _Scope()) if end.name else _Scope()
            self.run(end.body, [*scopes, scope])
            return scope.members
        for name in end:
            if name not in self.nodes:
                self.nodes[str(name)] = (name.line or 1, _in_force(scopes, "node"))
                limits.check("nodes", len(self.nodes), self._draft.source.place)
        members = dict.fromkeys(map(str, end))
        for scope in scopes[1:]:
            scope.members |= members
        return members

    def _join(
        self, arrow: lark.Token, tails: Mapping[str, None], heads: Mapping[str, None], base: Attributes, own: Attributes
    ) -> None:
        place, directed = self._draft.source.at(arrow.line or 1), self._draft.directed
        if (arrow == "->") != directed:
            place.fail('not valid DOT: the edges of a graph are "--", and those of a digraph "->"')
        self._made += len(tails) * len(heads)
        limits.check("links", self._made, place)
        for a, b in itertools.product(tails, heads) if tails and heads else ():
            # An edge is named again by its ends in a strict graph, and otherwise by its ends and its key.
            key = None if self._strict else own.get("key", len(self.edges))
            identity = ((a, b) if directed else frozenset((a, b)), key)
            edge = self.edges.get(identity) or Row(place, a, b, base)
            self.edges[identity] = edge._replace(attributes={**edge.attributes, **own})


def _in_force(scopes: list[_Scope], kind: str) -> Attributes:
    return {key: value for scope in scopes for key, value in scope.defaults[kind].items()}


def read(source: Source) -> Draft:
    (strict, kind, _, body), *others = _parse(source)
    if others:
        source.warn("only the first graph is read")
    draft = Draft(source, directed=kind.lower() == "digraph", missing_rate="median")
    graph = _Graph(draft, bool(strict))
    graph.run(body, [_Scope()])
    for name, (line, found) in graph.nodes.items():
        role = found.get("role") or found.get("type") or found.get("function")
        attributes.add_node(draft, source.at(line, name), found | {"label": _label(name, found), "role": role})
    visible = [edge for edge in graph.edges.values() if "invis" not in str(edge.attributes.get("style"))]
    if hidden := len(graph.edges) - len(visible):
        source.warn(f"invisible edges only arrange the drawing, and are left out: {hidden}")
    labels: list[str] = []
    attributes.add_links(draft, [edge._replace(attributes=_settings(draft, edge, labels)) for edge in visible])
    if labels:
        source.warn(f"rates and delays are read from the edges' labels, such as {some(labels)}")
    attributes.drawn_unless_named(draft)
    return draft


def _label(name: str, found: Attributes) -> str | None:
    """A node's label on one line. A record or an HTML table is a drawing, not a name."""
    label = found.get("label", "\\N")
    if label == "\\N" or label.startswith("<") or "record" in found.get("shape", ""):
        return None
    return re.sub(r"\\[nlr]", " ", label).replace("\\N", name)


def _settings(draft: Draft, edge: Row, labels: list[str]) -> dict[str, object]:
    """An edge's attributes without those of the drawing. A label with just a rate, a delay or both gives those."""
    found = {key: value for key, value in edge.attributes.items() if not _DRAWING.fullmatch(key)}
    label = re.sub(r"\\[nlr]", " ", str(edge.attributes.get("label", "")))
    stated = {match.lastgroup or "delay": match[0] for match in _QUANTITY.finditer(label)}
    given = {meaning.setting for key in found if (meaning := attributes.meaning(key))}
    rest = _QUANTITY.sub("", label, len(stated)).strip(" ,;/\n")
    if stated and not rest and not given & stated.keys():
        labels.append(label)
        return found | stated
    texts = (
        key for key, text in edge.attributes.items() if fold(key).endswith("label") and re.search(r"\d", str(text))
    )
    draft.ignore(f"edge {key}" for key in texts)
    return found
