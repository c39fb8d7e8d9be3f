"""The sets of nodes of an Abaqus file, which may stand for boundaries."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from ..arrays import Floats, Indices
from .abaqus_cards import Card, node_table

NONE = np.empty(0, dtype=np.int64)


class NodeSets:
    """Nodes are known by their position among those of all scopes."""

    def __init__(self) -> None:
        self._numbers: dict[str, tuple[Floats, int]] = {}  # of each scope, and its first position
        self._sets: defaultdict[str, list[Indices]] = defaultdict(list)  # by "instance.set"
        self._named: dict[str, tuple[str, str]] = {}
        self._surfaces: dict[tuple[str, str], Indices] = {}
        self._in_surfaces: set[str] = set()

    def add_nodes(self, scope: str, cards: Sequence[Card], numbers: Floats, first: int) -> None:
        """The set that a *Node card names is no boundary by itself: mostly it is the whole."""
        self._numbers[scope.casefold()] = numbers, first
        blocks = [card for card in cards if card.keyword == "node"]
        for card in (card for card in blocks if "nset" in card.options):
            own = self._find(scope, numbers if len(blocks) == 1 else node_table(card)[:, 0])
            self._sets[f"{scope}.{card.options['nset']}".casefold()].append(own)

    def add_set(self, scope: str, card: Card) -> None:
        key, within = (
            f"{scope}.{card.options['nset']}".casefold(),
            card.options.get("instance", scope),
        )
        if "generate" in card.options:
            numbers, _ = self._numbers[within.casefold()]
            for first, last, step, *_ in ([*map(int, line), 1] for line in card.lines()):
                hit = (
                    (numbers >= first) & (numbers <= last) & ((numbers - first) % max(step, 1) == 0)
                )
                self._sets[key].append(self._find(within, numbers[hit]))
        else:
            self._sets[key].append(
                self._resolve(within, (e for line in card.lines() for e in line))
            )
        if "internal" not in card.options:
            self._named.setdefault(key, (scope, card.options["nset"]))

    def add_surface(self, scope: str, card: Card) -> None:
        entries = [line[0] for line in card.lines()]
        self._surfaces[scope, card.options["name"]] = self._resolve(scope, entries)
        self._in_surfaces |= {entry.rpartition(".")[2].casefold() for entry in entries}

    def shown(self, taken: Collection[str]) -> dict[tuple[str, str], Indices]:
        """The surfaces, and the sets that are not taken, in a surface, or all of their scope."""
        sets = {
            (scope, name): np.unique(np.concatenate([NONE, *self._sets[key]]))
            for key, (scope, name) in self._named.items()
            if name.casefold() not in taken and name.casefold() not in self._in_surfaces
        }
        counts = {len(numbers) for numbers, _ in self._numbers.values()}
        return {key: own for key, own in sets.items() if len(own) not in counts} | self._surfaces

    def _find(self, scope: str, wanted: Sequence[int] | Floats) -> Indices:
        numbers, first = self._numbers[scope.casefold()]
        return first + np.flatnonzero(np.isin(numbers, wanted))

    def _resolve(self, scope: str, entries: Iterable[str]) -> Indices:
        found, wanted = [NONE], defaultdict(list)
        for entry in entries:
            instance, _, last = entry.rpartition(".")
            if last.isdigit() and (instance or scope).casefold() in self._numbers:
                wanted[instance or scope].append(int(last))
            else:
                found += self._sets.get(f"{scope}.{entry}".casefold(), [])
                found += self._sets.get(entry.casefold(), [])
        return np.concatenate(found + [self._find(k, v) for k, v in wanted.items()])
