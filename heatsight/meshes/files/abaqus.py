"""Abaqus input files. meshio stops at heat-transfer elements and drops instances, so we parse."""

import re
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from heatsight.arrays import Floats
from heatsight.errors import InputError
from heatsight.meshes.files.contents import READABLE, SHAPES, Contents, shape_of
from heatsight.meshes.files.keywords import Keyword, keywords

_SOLID = re.compile(r"(?:DCC|DC|C|AC|Q)([123])D(\d+)[A-Z]*|(?:CPS|CPE|CPEG)(\d+)[A-Z]*")
_GENERATES = "makes or moves nodes or elements: export the finished mesh"
_JOINS = "joins nodes that the mesh keeps apart: merge the parts into one mesh"
_REFUSED = dict.fromkeys(
    ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system", "import", "parameter"),
    _GENERATES,
) | dict.fromkeys(("tie", "equation", "mpc", "contactpair", "embeddedelement"), _JOINS)

type _Member = tuple[str, int]  # an instance, or "" for the scope itself, and a label


@dataclass
class _Scope:
    """A part, an instance or the model. Names are keyed in upper case: Abaqus ignores case."""

    title: str = ""
    nodes: dict[int, Floats] = field(default_factory=dict)
    elements: dict[int, tuple[str, list[int]]] = field(default_factory=dict)
    sets: dict[tuple[str, str], tuple[str, list[_Member]]] = field(default_factory=dict)
    """(nset, elset, material or a side such as S2, NAME) -> its spelling and its members."""

    def members(self, kind: str, name: str) -> list[_Member]:
        return self.sets.setdefault((kind, name.upper()), (name, []))[1]


def read(path: Path) -> Contents:
    model = scope = _Scope()
    parts: dict[str, _Scope] = {}
    scopes, opened = {"": model}, []
    for keyword in keywords(path):
        name = keyword.name
        if name in _REFUSED and (name != "system" or keyword.rows):
            raise keyword.refuse(f"*{name} {_REFUSED[name]}")
        if name in ("part", "instance", "assembly"):
            opened.append(name)
        if name == "part":
            scope = parts[keyword.option("name").upper()] = _Scope(keyword.option("name"))
        elif name == "instance":
            if keyword.option("part").upper() not in parts:
                raise keyword.refuse(f"there is no part {keyword.option('part')!r}")
            scope = deepcopy(parts[keyword.option("part").upper()])
            scope.title, placing = keyword.option("name"), keyword
            scopes[scope.title.upper()] = scope
        elif name in ("endpart", "endinstance", "endassembly"):
            if opened[-1:] != [name[3:]]:
                raise keyword.refuse(f"this ends no *{name[3:]}")
            if opened.pop() == "instance":
                _place(scope, placing)
            scope = model
        else:
            _apply(keyword, scope, scopes)
    if opened:
        raise InputError(f"{path.name} is cut short: its *{opened[-1]} never ends")
    if parts and len(scopes) == 1:
        raise InputError(f"{path.name} has parts but no *Instance of them: it may be cut short")
    try:
        return _contents(scopes)
    except KeyError as error:
        owner, label = error.args[0]
        where = f" of {scopes[owner].title}" if owner else ""
        raise InputError(f"{path.name} uses node or element {label}{where}, but lacks it") from None


def _apply(keyword: Keyword, scope: _Scope, scopes: dict[str, _Scope]) -> None:
    name, options = keyword.name, keyword.options
    if name in ("node", "element"):
        labels = _nodes(keyword, scope) if name == "node" else _elements(keyword, scope)
        if (kind := "nset" if name == "node" else "elset") in options:
            scope.members(kind, keyword.option(kind)).extend(("", label) for label in labels)
    elif name in ("nset", "elset"):
        items = keyword.items
        if "generate" in options:
            items = [
                str(label) for row in keyword.rows for label in _run(keyword, row, scopes, scope)
            ]
        found = [m for item in items for m in _resolve(keyword, name, item, scope, scopes)]
        scope.members(name, keyword.option(name)).extend(found)
    elif name == "solidsection":
        found = _resolve(keyword, "elset", keyword.option("elset"), scope, scopes)
        scope.members("material", options.get("material") or options["elset"]).extend(found)
    elif name == "surface":
        by_node = options.get("type", "").upper() == "NODE"
        for item, *rest in keyword.rows if options.get("type", "E")[:1].upper() in "EN" else []:
            found = _resolve(keyword, "nset" if by_node else "elset", item, scope, scopes)
            side = rest[0].upper() if rest else ""
            if side and not by_node and not re.fullmatch("S[1-6]", side):
                raise keyword.refuse(f"a solid element has the sides S1 to S6, not {side}")
            scope.members("nset" if by_node else side or "free", keyword.option("name")).extend(
                found
            )


def _nodes(keyword: Keyword, scope: _Scope) -> list[int]:
    if keyword.options.get("system", "R").upper() != "R":
        raise keyword.refuse("only rectangular coordinates are read")
    labels = []
    for label, *x in keyword.rows:
        labels.append(keyword.label(label))
        if labels[-1] in scope.nodes or len(x) > 6 or len(x) in (4, 5):
            raise keyword.refuse(f"node {label} is defined twice, or has too many coordinates")
        scope.nodes[labels[-1]] = np.array([keyword.number(t) for t in [*x, "", "", ""][:3]])
    return labels


def _elements(keyword: Keyword, scope: _Scope) -> list[int]:
    kind = keyword.option("type").upper()
    match = _SOLID.fullmatch(kind)
    count = int(match[2] or match[3]) if match else 0
    if not match or count == 27 or not (shape := shape_of(int(match[1] or 2), count)):
        raise keyword.refuse(f"can't read elements of type {kind}, only solid or plane {READABLE}")
    numbers = [keyword.label(item) for item in keyword.items]
    if len(numbers) % (count + 1):
        raise keyword.refuse(f"an element of type {kind} doesn't have its {count} nodes")
    for start in range(0, len(numbers), count + 1):
        label, *nodes = numbers[start : start + count + 1]
        if label in scope.elements:
            raise keyword.refuse(f"element {label} is defined twice")
        middle_last = shape == "interval" and count == 3
        scope.elements[label] = shape, [nodes[0], nodes[2], nodes[1]] if middle_last else nodes
    return numbers[:: count + 1]


def _run(keyword: Keyword, row: list[str], scopes: dict[str, _Scope], scope: _Scope) -> list[int]:
    """The labels that exist within first, last, step."""
    if len(row) < 2:
        raise keyword.refuse("`generate` needs a first and a last label")
    first, last, step = (keyword.label(item) for item in [*row, "1"][:3])
    owner = scopes.get(keyword.options.get("instance", "?").upper(), scope)
    run = range(first, last + 1, max(step, 1))
    known = owner.nodes if keyword.name == "nset" else owner.elements
    return [label for label in min(run, known, key=len) if label in run and label in known]


def _resolve(
    keyword: Keyword, kind: str, item: str, scope: _Scope, scopes: dict[str, _Scope]
) -> list[_Member]:
    """A label or a set, perhaps of an instance."""
    instance, item = keyword.options.get("instance", "").upper(), item.upper()
    if "." in item and item.split(".")[0].strip('"') in scopes:
        instance, item = (part.strip('"') for part in item.split(".", 1))
    if instance not in scopes:
        raise keyword.refuse(f"there is no instance {instance!r}")
    if item.isascii() and item.isdigit():
        return [(instance, int(item))]
    source = scopes[instance] if instance else scope
    if (kind, item) not in source.sets:
        raise keyword.refuse(f"there is no {kind} {item[:40]!r}")
    return [(owner or instance, label) for owner, label in source.sets[kind, item][1]]


def _place(scope: _Scope, keyword: Keyword) -> None:
    """Shift the instance, then turn it about the line from one point to another."""
    from scipy.spatial.transform import Rotation

    rows = [np.array([keyword.number(item) for item in row]) for row in keyword.rows]
    if [len(row) for row in rows] not in ([], [2], [3], [2, 7], [3, 7]):
        raise keyword.refuse("expected a line with a translation, then one with a rotation")
    points = np.array(list(scope.nodes.values())).reshape(-1, 3)
    if rows:
        points[:, : len(rows[0])] += rows[0]
    if len(rows) == 2:
        start, axis, angle = rows[1][:3], rows[1][3:6] - rows[1][:3], rows[1][6]
        if not axis.any():
            raise keyword.refuse("the axis of the rotation has no length")
        turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * angle, degrees=True)
        points = start + turn.apply(points - start)
    scope.nodes = dict(zip(scope.nodes, points, strict=True))


def _contents(scopes: dict[str, _Scope]) -> Contents:
    points = {(key, n): x for key, scope in scopes.items() for n, x in scope.nodes.items()}
    node = {member: index for index, member in enumerate(points)}
    contents = Contents(np.array(list(points.values())).reshape(-1, 3))
    cells = {
        (key, label): (shape, [node[key, n] for n in nodes])
        for key, scope in scopes.items()
        for label, (shape, nodes) in scope.elements.items()
    }
    number: dict[_Member, int] = {}
    for type_ in dict.fromkeys((shape, len(nodes)) for shape, nodes in cells.values()):
        alike = {m: nodes for m, (shape, nodes) in cells.items() if (shape, len(nodes)) == type_}
        number |= zip(alike, contents.add(type_[0], np.array(list(alike.values()))), strict=True)
    if len({SHAPES[shape].dimension for shape, _ in contents.blocks}) > 1:
        raise InputError("it mixes solid, plane or line elements: only one dimension can be read")

    for key, scope in scopes.items():
        for (kind, _), (title, listed) in scope.sets.items():
            members = [(owner or key, label) for owner, label in listed]
            if kind != "material" and key and len(scopes) > 2:
                title = f"{scope.title}.{title}"
            if kind == "nset":
                contents.node_sets[title] = np.array([node[m] for m in members], dtype=np.int64)
            elif kind == "free":
                nodes = [n for member in members for n in cells[member][1]]
                contents.node_sets[title] = np.array(nodes, dtype=np.int64)
            elif kind.startswith("S"):
                _add_sides(contents, title, int(kind[1]), [cells[member] for member in members])
            elif not re.match(r"(.*\.)?_.*_S\d$", title):  # the halves of a surface's definition
                contents.name(title, np.array([number[m] for m in members], dtype=np.int64))
                contents.regions += [title] * (kind == "material" and title not in contents.regions)
    return contents


def _add_sides(
    contents: Contents, name: str, side: int, cells: list[tuple[str, list[int]]]
) -> None:
    for shape in dict.fromkeys(shape for shape, _ in cells):
        topology = SHAPES[shape]
        if side > len(topology.sides):
            raise InputError(f"the surface {name!r} uses side S{side} of a {shape}")
        corners = list(map(int, topology.sides[side - 1]))
        rows = np.array([[nodes[c] for c in corners] for s, nodes in cells if s == shape])
        facet = shape_of(topology.dimension - 1, len(corners))
        contents.name(name, contents.add(str(facet), rows))
