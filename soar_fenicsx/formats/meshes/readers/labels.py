"""Find the regions in formats that only have anonymous arrays on cells or nodes."""

import re
from collections.abc import Collection

import numpy as np

from soar_fenicsx.errors import warn

from ..arrays import Indices

# Best first, matched against the name in lower case and without punctuation.
LIKELY = (
    "(gmsh)?physical(ids?)?",
    "(cell|facet|mesh)?(region|subdomain|domain|material|mat|tissue|label|tag|marker)s?(ids?)?",
    "cellentityids|meditref|tetgenref|nastranref|nametoread|attribute|boundaries|blockid|f",
)
BOOKKEEPING = re.compile(
    "vtk|geometrical|global|original|partition|rank|ghost|^(cell|element)ids?$"
)


def _plain(name: str) -> str:
    return re.sub("[^a-z]", "", name.lower())


def choose_array(names: Collection[str]) -> str | None:
    """Which of the arrays of whole numbers holds the tags."""
    candidates = [name for name in names if not BOOKKEEPING.search(_plain(name))]
    likely = [name for pattern in LIKELY for name in names if re.fullmatch(pattern, _plain(name))]
    chosen = next(iter(likely or candidates), None)
    if others := [name for name in candidates if name != chosen]:
        warn(
            f"The mesh's tags are taken from the array '{chosen}', not from {others}. "
            "To use another, name it 'physical'."
        )
    return chosen


def by_majority(node_labels: Indices, cells: Indices) -> Indices:
    """For each cell the label that most of its nodes have; the higher one in a tie."""
    labels = np.sort(node_labels[cells], axis=1)[:, ::-1]
    votes = sum(labels == labels[:, [corner]] for corner in range(cells.shape[1]))
    return labels[np.arange(len(cells)), np.argmax(votes, axis=1)]
