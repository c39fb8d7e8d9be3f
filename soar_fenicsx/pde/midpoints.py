"""Compact sources on the middles of the edges, where a quadratic state can tell them apart.

On the corners alone a narrow source has a ragged shape. Its second moments then pass for a shift,
above all in an anisotropic body.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from soar_fenicsx.pde.body import Body
from soar_fenicsx.pde.formulations import Boundary
from soar_fenicsx.pde.projection import Dependence
from soar_fenicsx.pde.quadratic import QuadraticDomain
from soar_fenicsx.pde.reduced import Reduced, adjoint_states
from soar_fenicsx.pde.reference import Levelled
from soar_fenicsx.regularization.operator import Array, Indices
from soar_fenicsx.seam.compact import Table


class Midpoints:
    """The `Nodes` on the edges of Ω0."""

    def __init__(self, body: Body, domain: QuadraticDomain) -> None:
        self._region, self._domain, self.region_at = body.region, domain, body.region_at
        self.comm, self.dimension, self.radius = body.comm, body.dimension, body.radius
        inside = np.zeros(len(body.labels))
        inside[body.region.cells] = 1
        shares = domain.matrix(reaction=inside).row_sums()
        self.rows = np.flatnonzero(domain.on_edges & (shares > 0))
        self.ids, self.points = domain.ids[self.rows], domain.points[self.rows]
        # The basis functions of a tetrahedron's edges add up to more than one.
        self.volumes = shares[self.rows] / (1.2 if self.dimension == 3 else 1)

    def extend(self, values: Array) -> Array:
        """Powers, as loads of the quadratic elements."""
        loads = np.zeros((self._domain.owned, values.shape[1]))
        loads[self.rows] = values
        return loads

    def coarsened(self, powers: Array) -> Array:
        loads = self._domain.interpolation.transposed_times(self.extend(powers[:, None]))
        return self._region.restrict(loads)[:, 0]


class ReducedOnMidpoints(Reduced):
    """`Responses` of one quadratic channel that are `Finer`."""

    def __init__(
        self,
        body: Body,
        part: Levelled[Boundary],
        dependence: Dependence,
        table: Table,
        spreads: Mapping[str, float],
        named: Callable[[Sequence[Array]], dict[str, Array]],
    ) -> None:
        domain = part.residual.channel.body
        assert isinstance(domain, QuadraticDomain)
        self.nodes = nodes = Midpoints(body, domain)
        self._states = adjoint_states(part, table.labels, table, slice(0, len(table.counts)))
        columns = self._states[nodes.rows] * nodes.volumes[:, None] * table.weights
        table = replace(table, columns=columns, volumes=nodes.volumes)
        super().__init__(body, [part], [dependence], table, spreads, named)
        self.extend = nodes.extend
        del self._states

    def _adjoints(self, part: Levelled[Boundary], labels: Indices, span: slice) -> Array:
        return self._states
