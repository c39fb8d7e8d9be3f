"""Where in a residual its unknown acts: in which cells, or failing those, on which facets."""

from collections.abc import Iterator, Sequence

import dolfinx
import numpy as np
import ufl
from dolfinx.fem import Function, IntegralType
from dolfinx.fem.forms import get_integration_domains
from dolfinx.mesh import Mesh

from soar_fenicsx.errors import InputError
from soar_fenicsx.parallel import reduce
from soar_fenicsx.pde.domain import Domain
from soar_fenicsx.pde.sampling import Region, cells_of
from soar_fenicsx.pde.simplices import Simplices

# The numbers that DOLFINx lists for each entity of an integral. A cell comes first, then its facet.
_WIDTHS = {"cell": 1, "exterior_facet": 2, "interior_facet": 4}


def extent(
    forms: Sequence[ufl.Form], p: Function, body: Domain, region: Region | None
) -> Simplices:
    """On a mesh of its own, the unknown has all of that."""
    mesh = p.function_space.mesh
    integrals = [
        (integral, form.subdomain_data()[integral.ufl_domain()][integral.integral_type()][0])
        for form in forms
        for integral in form.integrals()
        if integral.integral_type() in _WIDTHS
        and p in ufl.algorithms.extract_coefficients(integral.integrand())
    ]
    if not integrals:
        raise InputError("F does not depend on p in any integral over cells or facets.")
    in_cells = [pair for pair in integrals if pair[0].integral_type() == "cell"]
    if any(integral.ufl_domain() != mesh.ufl_domain() for integral, _ in integrals):
        rows = _everywhere(mesh, "cell")[:, None]
    else:
        rows = np.vstack(
            [part for pair in in_cells or integrals for part in _entities(mesh, *pair)]
        )
    rows = np.unique(rows, axis=0)
    if region is not None and mesh.ufl_domain() != body.mesh.ufl_domain():
        raise InputError("region needs p on the mesh of u. A submesh is a region already.")
    if (cells := cells_of(body, region)) is not None:
        rows = rows[np.isin(rows[:, 0], cells)]
    if not reduce(mesh.comm, len(rows)):
        raise InputError("p acts nowhere: the integrals that hold it have no cell or facet to use.")
    return Simplices(p.function_space, rows[:, 0], rows[:, 1] if rows.shape[1] > 1 else None)


def _entities(mesh: Mesh, integral: ufl.Integral, tags: object) -> Iterator[np.ndarray]:
    kind, owned = integral.integral_type(), mesh.topology.index_map(mesh.topology.dim).size_local
    ids = np.atleast_1d(integral.subdomain_id()).tolist()
    tagged = get_integration_domains(
        IntegralType[kind], tags, [i for i in ids if i != "everywhere"]
    )
    lists = [_everywhere(mesh, kind) if "everywhere" in ids else np.zeros(0)]
    for listed in lists + [entities for tag, entities in tagged if tag in ids]:
        rows = np.asarray(listed, dtype=np.int32).reshape(-1, _WIDTHS[kind])[:, :2]
        yield rows[rows[:, 0] < owned] if kind == "cell" else rows


def _everywhere(mesh: Mesh, kind: str) -> np.ndarray:
    topology, top = mesh.topology, mesh.topology.dim
    if kind == "cell":
        return np.arange(topology.index_map(top).size_local, dtype=np.int32)
    topology.create_connectivity(top - 1, top)
    facets = dolfinx.mesh.exterior_facet_indices(topology)
    if kind == "interior_facet":
        facets = np.setdiff1d(np.arange(topology.index_map(top - 1).size_local), facets)
    return dolfinx.fem.compute_integration_domains(
        IntegralType[kind], topology, facets.astype(np.int32)
    )
