"""Find the regions and the optics in formats that only have named arrays on cells or nodes."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soar_fenicsx.errors import warn

from ..arrays import Floats, Indices
from ..groups import are_running_numbers
from ..raw import is_whole, whole

REGION = "region|subdomain|domain|material|mat|tissue|label|organ|seg(?:mentation)?"
SUFFIX = "s?(ids?|types?|index|numbers?|labels?|names?|map)?"
# Best first, matched against the name in lower case and without punctuation.
LIKELY = (
    "(gmsh)?physical(ids?)?",
    f"(cell|facet|mesh|elem|element)?({REGION}|tag|marker){SUFFIX}|elemprop",
    "cellentityids|meditref|tetgenref|nastranref|nametoread|attribute|boundaries|f"
    f"|(element)?(block|object|part|zone|phase|property){SUFFIX}",
)
BOOKKEEPING = re.compile(
    "vtk|geometrical|global|pedigree|original|partition|rank|ghost|^proc(ess|essor)?(ids?)?$"
    "|^(cell|element)ids?$"
)
OPTICAL = re.compile("(mu[as]|kappa)[pxm]?|mus(prime|reduced)|ri|prop|absorption|scattering")
MOST_LABELS = 256  # different values that an array may have if its name does not say "labels"
CHUNK = 2**20


def plain(name: str) -> str:
    return re.sub("[^a-z]", "", name.lower())


def rank_of(name: str) -> int:
    """How well a name says "labels": 0 is best, and `len(LIKELY)` not at all."""
    fits = (k for k, pattern in enumerate(LIKELY) if re.fullmatch(pattern, plain(name)))
    return next(fits, len(LIKELY))


def choose_array(arrays: Mapping[str, Sequence[Any]]) -> str | None:
    """Which array on the cells holds the tags. Each comes in parts, which may be on disk."""
    note_optics(arrays)
    usable, refused = {}, []
    for name, parts in arrays.items():
        rank = rank_of(name)
        named = rank < len(LIKELY)
        if not named and (BOOKKEEPING.search(plain(name)) or OPTICAL.fullmatch(plain(name))):
            continue
        count, cells = _count_labels(parts), sum(part.shape[0] for part in parts)
        real = parts[0][:1].dtype.kind == "f"
        if are_running_numbers(count, cells) or (
            not named and count > min(MOST_LABELS, 2 + cells / 2)
        ):
            refused.append(name)
        elif count and (named or count > 1 or not real):
            usable[name] = rank, count == 1, real
        elif named:
            refused.append(name)
    chosen = min(usable, key=usable.__getitem__, default=None)
    others = [name for name in (*usable, *refused) if name != chosen]
    if chosen is None and refused:
        warn(f"The arrays {refused} hold running numbers or measured values, and give no regions.")
    elif chosen is not None and (others or usable[chosen] == (len(LIKELY), False, True)):
        rest = f", not from {others}" if others else ""
        warn(
            f"The mesh's tags are taken from the array '{chosen}'{rest}. "
            "To use another, name it 'physical'."
        )
    return chosen


def _count_labels(parts: Sequence[Any]) -> int:
    """How many different whole numbers there are; 0 if there is anything else."""
    found = [np.empty(0)]
    for part in parts:
        for start in range(0, part.shape[0], CHUNK):
            if math.prod(part.shape[1:]) != 1 or not is_whole(chunk := part[start : start + CHUNK]):
                return 0
            found.append(np.unique(chunk))
    return len(np.unique(np.concatenate(found)))


def node_labels(arrays: Mapping[str, Any]) -> Indices | None:
    """The array on the nodes whose name says that it holds regions, as NIRFAST writes them."""
    pattern = f"(node|point)?({REGION}){SUFFIX}"
    named = {k: [v] for k, v in arrays.items() if re.fullmatch(pattern, plain(k.partition(" ")[0]))}
    name = choose_array(named)
    return None if name is None else whole(arrays[name][:].ravel(), "regions")


def by_majority(labels: Indices, cells: NDArray[np.integer]) -> Indices:
    """For each cell the label that most of its nodes have; the higher one in a tie."""
    ordered = np.sort(labels[cells], axis=1)[:, ::-1]
    votes = sum(ordered == ordered[:, [corner]] for corner in range(cells.shape[1]))
    found = ordered[np.arange(len(cells)), np.argmax(votes, axis=1)]
    if lost := np.setdiff1d(ordered, found).tolist():
        warn(f"The regions {lost} have too few nodes to make up a cell and are left out.")
    return found


def node_optics(arrays: Mapping[str, Any], count: int) -> Floats | None:
    """μa, D and the refractive index, from the arrays that NIRFAST names so."""
    own = {plain(k): v for k, v in arrays.items() if math.prod(v.shape) == count}
    if {"mua", "ri"} <= own.keys() and own.keys() & {"kappa", "musp"}:
        mua, index = own["mua"][:].ravel(), own["ri"][:].ravel()
        kappa = own["kappa"][:] if "kappa" in own else 1 / (3 * (mua + own["musp"][:].ravel()))
        return np.column_stack([mua, kappa.ravel(), index]).astype(np.float64)
    note_optics(arrays)
    return None


def note_optics(names: Collection[str]) -> None:
    found = [name for name in names if OPTICAL.fullmatch(plain(name))]
    if {plain(name) for name in found} - {"kappa", "ri"}:  # which alone may mean anything
        warn(
            f"The optics in the mesh's arrays {found} are not used: that takes `mua`, `kappa` or "
            "`musp`, and `ri` on the nodes of a MATLAB or VTK file. Give `model.optics`."
        )


def is_region_name(name: str) -> bool:
    """Whether the name of a piece of a mesh says more than its running number."""
    numbered = "(piece|part(ition)?|proc(ess|essor)?|rank|(sub)?domain|grid|block|mesh|dataset|p)?"
    return not re.fullmatch(numbered, plain(name))
