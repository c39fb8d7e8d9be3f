"""From the tags of a file to one label a cell, and groups of labels."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import InputError, warn

from .arrays import Group, Indices, Labels
from .limits import MAX_GROUPS, check_count
from .raw import UNTAGGED, Block, whole
from .rows import row_keys

RUNNING = 12  # so many cells or more that each have a tag of their own are merely numbered


def are_running_numbers(different: int, cells: int) -> bool:
    return different == cells >= RUNNING


def as_tags(values: NDArray[np.number]) -> Labels:
    tags = whole(values, "tags")
    if tags.size and not UNTAGGED <= tags.min() <= tags.max() < 2**31:
        raise InputError("a tag does not fit in 32 bits.")
    return tags.astype(np.int32)


def number_sets(
    blocks: Sequence[Block], names: Mapping[int, str]
) -> tuple[list[Labels], dict[int, str]]:
    """The tags of each block, with a free number for each named set, and the names of all tags."""
    numbered = [block.tags for block in blocks if not isinstance(block.tags, str)]
    highest = max((int(as_tags(np.asarray(tags)).max()) for tags in numbered), default=0)
    sets = dict.fromkeys(block.tags for block in blocks if isinstance(block.tags, str))
    numbers = {name: tag for tag, name in enumerate(sets, max(highest, 0) + 1)}
    tags = []
    for block in blocks:
        values = numbers[block.tags] if isinstance(block.tags, str) else block.tags
        tags.append(np.broadcast_to(as_tags(np.asarray(values)), len(block.nodes)))
    return tags, {**names, **{tag: name for name, tag in numbers.items()}}


def untagged_tag(taken: Iterable[int]) -> int:
    tags = set(taken)
    return max(tags) + 1 if 0 in tags else 0


def merge(
    rows: Indices, tags: Labels, names: Mapping[int, str]
) -> tuple[Indices, Labels, tuple[Group, ...]]:
    """The distinct rows in ascending order, their labels, and the groups of those labels."""
    distinct, identity = np.unique(row_keys(rows.T), return_inverse=True)
    # Any copy of a row will do, which spares a stable sort.
    copies = np.empty(len(distinct), dtype=np.int64)
    copies[identity] = np.arange(len(identity))
    memberships, state = _memberships(identity, tags, len(copies))
    occurring = np.flatnonzero(np.bincount(state))
    if 0 in occurring:
        spare = untagged_tag(tag for tags_ in memberships for tag in tags_)
        memberships[0], names = (spare,), {**names, spare: "untagged"}
    label_of, groups = _label([memberships[index] for index in occurring], names)
    labels = np.array([label_of.get(membership, 0) for membership in memberships], dtype=np.int32)
    return rows.take(copies, axis=0), labels[state], groups


def _memberships(
    identity: Indices, tags: Labels, count: int
) -> tuple[list[tuple[int, ...]], Indices]:
    """Sets of tags, the empty one first, and which of them each distinct row has."""
    order = np.argsort(tags, kind="stable")
    distinct, starts = np.unique(tags[order], return_index=True)
    check_count(len(distinct), MAX_GROUPS, "different tags")
    memberships: list[tuple[int, ...]] = [()]
    state = np.zeros(count, dtype=np.int64)
    for tag, members in zip(distinct.tolist(), np.split(identity[order], starts)[1:], strict=True):
        if tag != UNTAGGED:
            before = np.flatnonzero(np.bincount(state[members]))
            state[members] = len(memberships) + np.searchsorted(before, state[members])
            memberships += [(*memberships[index], tag) for index in before]
    _note_repeats(identity, tags, state, memberships)
    return memberships, state


def _note_repeats(
    identity: Indices, tags: Labels, state: Indices, memberships: list[tuple[int, ...]]
) -> None:
    """A row is listed once for each of its tags, or once if it has none. More is a duplicate."""
    expected = np.array([max(len(membership), 1) for membership in memberships])[state].sum()
    listed = np.count_nonzero((tags != UNTAGGED) | (state[identity] == 0))
    if listed > expected:
        warn(f"The mesh lists {listed - expected:,} cells or facets again; each is used once.")


def _label(
    memberships: list[tuple[int, ...]], names: Mapping[int, str]
) -> tuple[dict[tuple[int, ...], int], tuple[Group, ...]]:
    """A single tag is its own label; each overlap gets a number that is no tag."""
    taken = {tag for membership in memberships for tag in membership}
    free = (number for number in range(1, 2**31) if number not in taken)
    label_of = {tags: tags[0] if len(tags) == 1 else next(free) for tags in sorted(memberships)}
    labels = defaultdict(list)
    for membership, label in label_of.items():
        for tag in membership:
            labels[tag].append(label)
    groups = (Group(tag, names.get(tag), tuple(sorted(labels[tag]))) for tag in sorted(taken))
    return label_of, tuple(groups)
