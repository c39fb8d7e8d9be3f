"""The responses of any linear model whose coefficients are taken as they are stated."""

from collections.abc import Mapping

import numpy as np

from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.seam.compact import Loads, Table
from soar_fenicsx.seam.model import Model, gathered


class Exact:
    """Both `Responses` and their one `Response`."""

    course = None

    def __init__(self, model: Model, table: Table) -> None:
        self._model, self._table = model, table
        self.spreads: Mapping[str, float] = {}
        self.background = table.means(self._predict(model.sources.zeros(1)))

    def at(self, logs: Array) -> "Exact":
        return self

    def attend(self, logs: Array, loads: Loads, amplitudes: Array, deviations: Array) -> None:
        """The table is exact everywhere."""

    def respond(self, loads: Loads) -> Array:
        return self._table.respond(loads)[:, :, None]

    def derivative(self, loads: Loads, amplitudes: Array) -> Array:
        return np.zeros((len(self.background), 0))

    def readings(self, loads: Loads, amplitudes: Array) -> Array:
        return self._predict(loads @ amplitudes / self._table.volumes[:, None])

    def state(self, loads: Loads, amplitudes: Array) -> None:
        """The model's own is right."""

    def _predict(self, source: Array) -> Array:
        return gathered(self._model, self._model.predict(source))[:, 0]
