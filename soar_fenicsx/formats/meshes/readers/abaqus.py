"""Abaqus input files, flat or as an assembly of placed instances of parts."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from soar_fenicsx.errors import InputError, warn

from ..arrays import Floats, Indices
from ..raw import Block, Kind, Numbering, RawMesh
from .abaqus_cards import Card, element_table, node_table, read_cards
from .abaqus_nodes import NodeSets
from .parsing import numbers
from .sides import SIDE_KINDS, SIDES, free_sides, on_nodes

GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system")


@dataclass
class Scope:
    """An instance, or with the name "" all that stands outside parts and instances."""

    name: str
    cards: list[Card] = field(default_factory=list)
    placement: bytes = b""


def read(path: Path) -> RawMesh:
    model = Model()
    scopes = _scopes(read_cards(path))
    for scope in scopes:
        model.add(scope)
    return RawMesh(np.concatenate(model.points), list(model.blocks()))


def _scopes(cards: Iterable[Card]) -> list[Scope]:
    """The instances, then the rest, whose sets may refer to them."""
    current = top = Scope("")
    parts, instances = {}, []
    for card in cards:
        if card.keyword == "part":
            current = parts[card.options["name"].casefold()] = Scope(card.options["name"])
        elif card.keyword == "instance":
            if (part := parts.get(card.options.get("part", "").casefold())) is None:
                raise InputError(f"instance '{card.options.get('name')}' has no part in this file.")
            instances.append(current := Scope(card.options["name"], [*part.cards], card.data))
        elif card.keyword in ("endpart", "endinstance"):
            current = top
        elif card.keyword in GENERATORS and card.data.strip():
            raise InputError(f"*{card.keyword.upper()} is not read. Export the plain mesh.")
        else:
            current.cards.append(card)
    if current is not top:
        warn(f"The Abaqus file ends inside '{current.name}': it may be cut short.")
    if len(parts) > 1 and not instances:
        raise InputError("there are several parts, but no instances that place them.")
    return [*(instances or parts.values()), top]


def _place(points: Floats, placement: bytes) -> Floats:
    """A translation, then a rotation about the line through two points, in degrees."""
    shift, turn, *_ = (numbers(line) for line in [*placement.strip().split(b"\n"), b""])
    points = points + np.pad(shift, (0, 3 - len(shift)))
    if not turn.size:
        return points
    axis = (turn[3:6] - turn[:3]) / np.linalg.norm(turn[3:6] - turn[:3])
    return Rotation.from_rotvec(turn[6] * axis, degrees=True).apply(points - turn[:3]) + turn[:3]


class Model:
    """Gathers the scopes. Elements are known by their position among those of all scopes."""

    def __init__(self) -> None:
        self.points = [np.empty((0, 3))]
        self._count = 0
        self._tables: list[tuple[int, Block]] = []  # with the position of their first element
        self._numbers: dict[str, tuple[Indices, Indices]] = {}  # ascending, and their positions
        self._sets: defaultdict[str, list[Indices]] = defaultdict(list)  # by "instance.set"
        self._shown: dict[str, tuple[str, str]] = {}  # instance and name, as they are spelt
        self._implied: defaultdict[str, list[Indices]] = defaultdict(list)  # materials, instances
        self._instances: list[str] = []
        self._surfaces: list[tuple[str, str, Block]] = []
        self._whole_surfaces: list[tuple[str, str, Indices]] = []  # elements without a side
        self._nodes = NodeSets()

    def add(self, scope: Scope) -> None:
        self._add_mesh(scope)
        for card in scope.cards:
            if card.keyword == "elset":
                self._add_set(scope.name, card, self._members(scope.name, card))
            elif card.keyword == "nset" and "elset" not in card.options:
                self._nodes.add_set(scope.name, card)
        for card in scope.cards:
            if card.keyword == "surface" and card.options.get("type", "E").upper()[0] == "E":
                self._add_surface(scope.name, card)
            elif card.keyword == "surface" and card.options["type"].upper() == "NODE":
                self._nodes.add_surface(scope.name, card)
            elif card.keyword == "surface":
                warn(
                    f"The surface '{card.options['name']}' is not made of elements and is left out."
                )
            elif card.keyword.endswith("section") and {"material", "elset"} <= set(card.options):
                members = self._resolve(scope.name, [card.options["elset"]])
                self._implied[card.options["material"]].append(members)

    def blocks(self) -> Iterator[Block]:
        yield from (block for _, block in self._tables)
        sets = _qualified(self._shown.values())
        named = {sets[shown]: self._sets[key] for key, shown in self._shown.items()}
        hidden = {name.casefold() for name in named}
        hidden |= {name.casefold() for name in self._instances if len(self._instances) == 1}
        named |= {k: v for k, v in self._implied.items() if k.casefold() not in hidden}
        for name, members in named.items():
            yield from (Block(*cells, name) for cells in self._cells(np.concatenate(members)))
        yield from self._boundaries({name.casefold() for _, name in self._shown.values()})

    def _boundaries(self, taken: set[str]) -> Iterator[Block]:
        """A set of nodes that has the name of a set of elements or of a surface repeats that."""
        listed = [(scope, name) for scope, name, _ in (*self._surfaces, *self._whole_surfaces)]
        sets = self._nodes.shown(taken | {name.casefold() for _, name in listed})
        names = _qualified([*listed, *sets])
        for scope, name, block in self._surfaces:
            yield Block(block.kind, block.nodes, names[scope, name])
        free = free_sides([b for _, b in self._tables]) if sets or self._whole_surfaces else []
        for scope, name, members in self._whole_surfaces:
            own = [(side.kind, side.nodes[np.isin(side.tags, members)]) for side in free]
            own += [
                cells for cells in self._cells(members) if free and cells[0].dim == free[0].kind.dim
            ]
            yield from (Block(*cells, names[scope, name]) for cells in own)
            if not any(len(nodes) for _, nodes in own):
                warn(f"The surface '{name}' has no free face and is left out.")
        yield from on_nodes(free, {names[key]: members for key, members in sets.items()})

    def _add_mesh(self, scope: Scope) -> None:
        cards = [card for card in scope.cards if card.data.strip()]
        nodes = np.vstack(
            [np.empty((0, 4)), *(node_table(c) for c in cards if c.keyword == "node")]
        )
        position, offset, first = Numbering(nodes[:, 0]), sum(map(len, self.points)), self._count
        self._nodes.add_nodes(scope.name, cards, nodes[:, 0], offset)
        self.points.append(_place(nodes[:, 1:], scope.placement))
        listed = [np.empty(0, dtype=np.int64)]
        for card in cards:
            if card.keyword == "element" and (found := element_table(card)):
                kind, rows = found
                self._tables.append((self._count, Block(kind, offset + position(rows[:, 1:]))))
                if "elset" in card.options:
                    self._add_set(scope.name, card, self._count + np.arange(len(rows)))
                self._count += len(rows)
                listed.append(rows[:, 0])
        order = np.argsort(own := np.concatenate(listed), kind="stable")
        self._numbers[scope.name.casefold()] = own[order], first + order
        if scope.name and own.size:
            self._instances.append(scope.name)
            self._implied[scope.name].append(first + order)

    def _add_set(self, scope: str, card: Card, members: Indices) -> None:
        key = f"{scope}.{card.options['elset']}".casefold()
        self._sets[key].append(members)
        if "internal" not in card.options:
            self._shown.setdefault(key, (scope, card.options["elset"]))

    def _members(self, scope: str, card: Card) -> Indices:
        scope = card.options.get("instance", scope)
        if "generate" in card.options:
            ranges = (self._range(scope, *map(int, line)) for line in card.lines())
            return np.concatenate([np.empty(0, dtype=np.int64), *ranges])
        if re.search(rb"[^\d\s,]", card.data):
            return self._resolve(scope, [entry for line in card.lines() for entry in line])
        return self._find(scope, numbers(card.data, np.int64))

    def _range(self, scope: str, first: int, last: int, step: int = 1) -> Indices:
        known, positions = self._numbers[scope.casefold()]
        within = slice(*np.searchsorted(known, [first, last + 1]))
        return positions[within][(known[within] - first) % max(step, 1) == 0]

    def _find(self, scope: str, wanted: Indices) -> Indices:
        """Like Abaqus, pass over numbers that no element has."""
        known, positions = self._numbers[scope.casefold()]
        start, end = (np.searchsorted(known, wanted, side) for side in ("left", "right"))
        if (end - start > 1).any():
            raise InputError(f"element {wanted[end - start > 1][0]} is defined twice.")
        return positions[start[end > start]]

    def _resolve(self, scope: str, entries: list[str]) -> Indices:
        """Numbers and names of sets, each perhaps after the name of an instance and a dot."""
        found, wanted = [np.empty(0, dtype=np.int64)], defaultdict(list)
        for entry in entries:
            instance, _, last = entry.rpartition(".")
            if last.isdigit() and (instance or scope).casefold() in self._numbers:
                wanted[instance or scope].append(int(last))
            else:  # an unknown set is one of springs or masses
                found += self._sets.get(f"{scope}.{entry}".casefold(), [])
                found += self._sets.get(entry.casefold(), [])
        return np.concatenate(found + [self._find(k, np.array(v)) for k, v in wanted.items()])

    def _cells(self, members: Indices) -> Iterator[tuple[Kind, np.ndarray]]:
        members = np.unique(members)
        cuts = np.searchsorted(members, [first for first, _ in self._tables] + [self._count])
        for index in np.flatnonzero(np.diff(cuts)):
            first, block = self._tables[index]
            yield block.kind, block.nodes[members[cuts[index] : cuts[index + 1]] - first]

    def _add_surface(self, scope: str, card: Card) -> None:
        entries, whole, name = defaultdict(list), [], card.options["name"]
        for line in card.lines():
            if len(line) > 1 and re.fullmatch("[SE][1-6]", line[1].upper()):
                entries[int(line[1][1]) - 1].append(line[0])
            else:  # the free faces of solids, and shells themselves
                whole.append(line[0])
        if "combine" in card.options or "crop" in card.options:
            warn(f"The surface '{name}' is made from other surfaces and is left out.")
        elif whole:
            self._whole_surfaces.append((scope, name, self._resolve(scope, whole)))
        for side, listed in entries.items():
            for kind, nodes in self._cells(self._resolve(scope, listed)):
                if kind in SIDES:
                    face = SIDES[kind][side]
                    block = Block(SIDE_KINDS[len(face)], nodes[:, face])
                    self._surfaces.append((scope, name, block))


def _qualified(names: Iterable[tuple[str, str]]) -> dict[tuple[str, str], str]:
    """A name that several scopes use gets that of its instance in front."""
    distinct = dict.fromkeys(names)
    uses = Counter(name.casefold() for _, name in distinct)
    return {
        (scope, name): f"{scope}.{name}" if scope and uses[name.casefold()] > 1 else name
        for scope, name in distinct
    }
