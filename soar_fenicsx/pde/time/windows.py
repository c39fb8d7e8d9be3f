"""Bins of readings in time: each is the mean of a patch of sensors over a window of times."""

from collections.abc import Sequence

import numpy as np
import scipy

from soar_fenicsx.pde.time.scheme import Mixing, mixed
from soar_fenicsx.regularization.operator import Array, Indices
from soar_fenicsx.seam.series import SeriesPlaces


class Windows:
    """The bins that some labels make.

    Attributes:
        patch: That of each bin.
        patches: Takes the mean over each patch's sensors.
        profiles: The distinct ways in which bins weigh the times, and `profile` that of each bin.
        ragged: The bins from which a gap takes some sensors but not all. A patch and a profile
            describe those only roughly.
    """

    def __init__(self, places: SeriesPlaces, labels: Indices) -> None:
        (sensors, times), counts = places.present.shape, np.bincount(labels)
        shares, size = 1 / counts[labels], sensors + len(counts)
        links = scipy.sparse.coo_array((shares, (places.sensor, sensors + labels)), (size, size))
        parts = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
        of_sensor, self.patch = parts[:sensors], parts[sensors:]
        self.patches = _averaging(of_sensor)
        profiles = scipy.sparse.csr_array((shares, (labels, places.moment)), (len(counts), times))
        self.ragged = np.diff(profiles.indptr) * np.bincount(of_sensor)[self.patch] != counts
        self.profiles, self.profile = _distinct(profiles.toarray().round(12))
        # The sensors of a patch that have the same gaps act as one.
        group = _distinct(np.column_stack([of_sensor, np.packbits(places.present, axis=1)]))[1]
        self._groups, count = _averaging(group), group.max() + 1
        entries = shares, (labels, count * places.moment + group[places.sensor])
        self._means = scipy.sparse.csr_array(entries, (len(counts), count * times))

    def bins(self, terms: Array, mixings: Sequence[Mixing]) -> Array:
        """Exactly, from the axes (sensor, term, column) to (bin, column, mixing)."""
        terms = np.ascontiguousarray(mixed(self._groups, terms).swapaxes(0, 1))
        shape = self._means.shape[1], terms.shape[2]
        return np.stack([self._means @ mixed(m, terms).reshape(shape) for m in mixings], axis=2)


def _averaging(labels: Indices) -> "scipy.sparse.csr_array":
    places = labels, np.arange(len(labels))
    return scipy.sparse.csr_array((1 / np.bincount(labels)[labels], places))


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, Indices]:
    """The rows that differ, and which of them each is."""
    numbers: dict[bytes, int] = {}
    labels = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows])
    return rows[np.unique(labels, return_index=True)[1]], labels
