"""From a case file to problems."""

from collections.abc import Callable, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, cast

from mpi4py import MPI

import numpy as np

from soar_fenicsx.case import schema, settings
from soar_fenicsx.case.geometry import Geometry
from soar_fenicsx.case.mesh import case_mesh
from soar_fenicsx.case.optics import Optics
from soar_fenicsx.case.reading import data_files, read_case
from soar_fenicsx.errors import InputError, naming
from soar_fenicsx.formats.formula import Formula
from soar_fenicsx.formats.tables import (
    BoundaryTable,
    LightTable,
    read_boundary_data,
    read_light_data,
)
from soar_fenicsx.inversion.plan import Options, Plan, make_plan
from soar_fenicsx.inversion.problem import Problem, SourceProblem, Values
from soar_fenicsx.parallel import on_root
from soar_fenicsx.pde.planning import require_room, require_room_to_factorize
from soar_fenicsx.physics.light import BioluminescenceProblem
from soar_fenicsx.regularization.operator import Array


class Study:
    """A case file. Its mesh and its data are read when first needed. All is collective.

    Args:
        solving: The [solver] table will be used, so the mesh must fit what it asks for.
    """

    def __init__(
        self, path: Path, overrides: Sequence[str], comm: MPI.Comm, *, solving: bool = False
    ) -> None:
        self.case = on_root(comm, lambda: read_case(path, overrides))
        self.folder, self.comm, self._solving = path.parent, comm, solving

    @cached_property
    def geometry(self) -> Geometry:
        loaded = case_mesh(self.case.mesh, self.folder, self.comm, self._check_size)
        return Geometry.of(loaded, self.case.source)

    def _check_size(self, nodes: int, dimension: int, comm: MPI.Comm) -> None:
        require_room(nodes, dimension, comm)
        solver = self.case.solver
        if self._solving and solver.linear_solver == "direct":
            coupled = (solver.formulation or self._default_formulation) == "ccbm"
            require_room_to_factorize(nodes, dimension, coupled, comm)

    @property
    def _default_formulation(self) -> str:
        kind = BioluminescenceProblem if self.case.is_light else SourceProblem
        return kind.defaults.get("formulation", Plan.formulation)

    @cached_property
    def files(self) -> list[Path]:
        return on_root(self.comm, lambda: data_files(self.case, self.folder))

    @cached_property
    def problems(self) -> list[Problem]:
        """One for each data file. They share their set-up."""
        read: Callable[..., Any] = read_light_data if self.case.is_light else read_boundary_data
        files, dimension = self.files, self.geometry.dimension
        tables = on_root(
            self.comm, lambda: [read(f, dimension, unit=self.case.unit) for f in files]
        )
        return (
            self._light(self.geometry, tables)
            if self.case.is_light
            else self._elliptic(self.geometry, tables)
        )

    def plan(self, method: str | None = None, **more: Any) -> Plan:
        """The [solver] table, with further options, and perhaps for another method."""
        table, problem = settings.for_method(self.case.solver, method), self.problems[0]
        formulation = self._default_formulation
        options = settings.options(table, formulation, lambda *given: self.source(problem, *given))
        return make_plan(
            problem, settings.method(table), settings.stop(table), cast(Options, options | more)
        )

    def _common(self, geometry: Geometry) -> dict[str, Any]:
        return {
            "region": geometry.permissible,
            "cell_tags": geometry.cell_tags(),
            "region_names": geometry.label_names,
            **self.case.data.given("noise", "noise_floor", "quantity"),
        }

    def _elliptic(self, geometry: Geometry, tables: list[BoundaryTable]) -> list[Problem]:
        model, arguments = self.case.model, self._common(geometry)
        for name, quantity in model.given("diffusion", "reaction", "robin").items():
            if name == "robin" and isinstance(quantity, dict):
                arguments[name] = geometry.by_label("model.robin", quantity, "boundary")
                arguments["facet_tags"] = geometry.facet_tags()
            else:
                arguments[name] = geometry.coefficient(f"model.{name}", quantity)
        first, *others = tables
        data: dict[str, Any] = {
            "dirichlet": first.g1,
            "neumann": first.g2,
            "sigma": first.sigma,
            "points": first.points,
        }
        problem = SourceProblem(geometry.loaded.mesh, **data, **arguments)
        problems: list[Problem] = [problem]
        for index, table in enumerate(others, 1):
            with naming(str(self.files[index])):
                problems.append(
                    problem.with_data(table.g1, table.g2, sigma=table.sigma, points=table.points)
                )
        return problems

    def _light(self, geometry: Geometry, tables: list[LightTable]) -> list[Problem]:
        optics = Optics(self.case, self.folder, geometry)
        spectrum = optics.spectrum(
            list(dict.fromkeys(band for table in tables for band in table.bands))
        )

        def data(table: LightTable) -> dict[str, Any]:
            names = list(spectrum) if table.bands == ("",) else table.bands

            def arranged(columns: Array) -> Array:
                known = dict(zip(names, columns.T, strict=False))
                return np.column_stack(
                    [known.get(n, np.full(len(columns), np.nan)) for n in spectrum]
                )

            sigma = None if table.sigma is None else arranged(table.sigma)
            return {"values": arranged(table.values), "sigma": sigma, "points": table.points}

        problem = BioluminescenceProblem(
            geometry.loaded.mesh,
            bands=[optics.band(name, weight) for name, weight in spectrum.items()],
            refractive_index=optics.refractive_index(),
            unit=self.case.mesh.unit or "mm",
            **self.case.model.given("convention", "boundary_coefficient"),
            **data(tables[0]),
            **self._common(geometry),
        )
        problems: list[Problem] = [problem]
        for index, table in enumerate(tables[1:], 1):
            with naming(str(self.files[index])):
                problems.append(problem.with_data(**data(table)))
        return problems

    def source(self, problem: Problem, key: str, quantity: schema.Quantity) -> Values:
        if not isinstance(quantity, dict):
            with naming(key):
                return Formula(quantity) if isinstance(quantity, str) else quantity
        entries = self.geometry.by_label(key, quantity)
        total = np.zeros(problem.region.domain.owned)
        for entry in dict.fromkeys(entries.values()):
            share = problem.on_region(
                key, {label: 1.0 for label in entries if entries[label] == entry}
            )
            total += share * problem.on_region(key, self.source(problem, key, entry))
        return total

    def forward_problem(
        self, geometry: Geometry, points: Array, flux: Array | None = None
    ) -> Problem:
        """The case's model on any mesh, with no data yet at some points."""
        if not self.case.is_light:
            table = BoundaryTable(points, np.zeros(len(points)), flux, None)
            return self._elliptic(geometry, [table])[0]
        bands = tuple(Optics(self.case, self.folder, geometry).spectrum(None))
        blank = LightTable(points, bands, np.zeros((len(points), len(bands))), None)
        return self._light(geometry, [blank])[0]


def load_case(path: str | PathLike[str], *, comm: MPI.Comm = MPI.COMM_WORLD) -> Problem:
    """The problem of a case file with one data file. Its [solver] table is not used. Collective."""
    study = Study(Path(path), (), comm)
    if len(study.files) > 1:
        raise InputError(f"{path} names {len(study.files)} data files, but load_case takes one.")
    return study.problems[0]
