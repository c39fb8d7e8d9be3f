"""From a case file to problems and a plan."""

import glob
from collections.abc import Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, cast

from mpi4py import MPI

import numpy as np

from soar_fenicsx.case import schema, settings
from soar_fenicsx.case.elliptic import EllipticSetup
from soar_fenicsx.case.geometry import Geometry
from soar_fenicsx.case.heat import HeatSetup
from soar_fenicsx.case.light import LightSetup
from soar_fenicsx.case.mesh import case_mesh
from soar_fenicsx.case.reading import names_many_files, read_case
from soar_fenicsx.case.setup import Measurement, Setup
from soar_fenicsx.case.transient import ParabolicSetup, TransientHeatSetup
from soar_fenicsx.case.wave import WaveSetup
from soar_fenicsx.errors import InputError, naming
from soar_fenicsx.formats.formula import Formula
from soar_fenicsx.formats.tables import read_points
from soar_fenicsx.inversion.plan import Options, Plan, make_plan
from soar_fenicsx.parallel import on_root
from soar_fenicsx.pde.planning import require_room, require_room_to_factorize
from soar_fenicsx.pde.sampling import Values
from soar_fenicsx.physics.base import BodyProblem
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.seam.kind import Kind

SETUPS: dict[str, type[Setup]] = {
    setup.kind.name: setup for setup in (EllipticSetup, LightSetup, HeatSetup, WaveSetup)
}
# Those that take their place in a case with [time].
IN_TIME: dict[str, type[Setup]] = {"elliptic": ParabolicSetup, "heat": TransientHeatSetup}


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
        self._setup = _setup_of(self.case, path)

    @cached_property
    def geometry(self) -> Geometry:
        loaded = case_mesh(self.case.mesh, self.folder, self.comm, self._check_size)
        if loaded.unit and not self.case.mesh.unit:
            mesh = self.case.mesh.model_copy(update={"unit": loaded.unit})
            self.case = self.case.model_copy(update={"mesh": mesh})
        return Geometry.of(loaded, self.case.source)

    def _check_size(self, nodes: int, dimension: int, comm: MPI.Comm) -> None:
        require_room(nodes, dimension, comm)
        if self._solving and self.case.solver.linear_solver == "direct":
            coupled = self._formulation(self._setup.kind) == "ccbm"
            require_room_to_factorize(nodes, dimension, coupled, comm)

    def _formulation(self, kind: Kind) -> str:
        return self.case.solver.formulation or kind.options.get("formulation", Plan.formulation)

    def setup_on(self, geometry: Geometry) -> Setup:
        return self._setup(self.case, self.folder, geometry)

    @cached_property
    def setup(self) -> Setup:
        return self.setup_on(self.geometry)

    @cached_property
    def measurements(self) -> list[Measurement]:
        return self.setup.measurements()

    @property
    def is_batch(self) -> bool:
        columns = self.case.data.columns
        many = columns is not None and (not isinstance(columns, str) or glob.has_magic(columns))
        return many or len(self.measurements) > 1 or names_many_files(self.case, self.folder)

    @cached_property
    def problems(self) -> list[BodyProblem]:
        return self.setup.problems(self.measurements)

    @cached_property
    def probes(self) -> Array | None:
        """The points of [output], which are known to lie in the body."""
        if (name := self.case.output.points) is None:
            return None
        problem, dimension = self.problems[0], self.geometry.dimension
        unit = self.case.unit or problem.unit
        points = on_root(self.comm, lambda: read_points(self.folder / name, dimension, unit=unit))
        with naming("output.points"):
            body = problem.support.entire
            body.at(points, body.l2.zeros(1))
        return points

    def plan(self, method: str | None = None, **more: Any) -> Plan:
        """The [solver] table, with further options, and perhaps for another method."""
        table, problem = settings.for_method(self.case.solver, method), self.problems[0]
        options = settings.options(
            table, self._formulation(problem.kind), lambda *given: self.source(problem, *given)
        )
        return make_plan(
            problem, settings.method(table), settings.stop(table), cast(Options, options | more)
        )

    def source(self, problem: BodyProblem, key: str, quantity: schema.Quantity) -> Values:
        if not isinstance(quantity, dict):
            with naming(key):
                return Formula(quantity) if isinstance(quantity, str) else quantity
        entries, support = self.geometry.by_label(key, quantity), problem.support
        total = np.zeros(len(support.ids))
        for entry in dict.fromkeys(entries.values()):
            share = support.nodal(key, {label: 1.0 for label in entries if entries[label] == entry})
            total += share * support.nodal(key, self.source(problem, key, entry))
        return total

    def as_run(self, measurement: Measurement) -> dict[str, Any]:
        """The case's tables, for a summary. The keys of [solver] are among its settings."""
        tables = self.case.model_dump(exclude_unset=True, exclude={"solver"})
        if self.case.data.file is not None:
            file, folder = measurement.file, self.folder
            tables["data"]["file"] = str(
                file.relative_to(folder) if file.is_relative_to(folder) else file
            )
        return tables | {"model": {**self._setup.stated, **tables.get("model", {})}}


def _setup_of(case: schema.Case, path: Path) -> type[Setup]:
    """It must take all the keys that are given."""
    tables, kind = case.model_dump(exclude_unset=True), case.model.kind
    in_time = SETUPS | IN_TIME
    own, other = (in_time[kind], SETUPS[kind]) if case.time else (SETUPS[kind], in_time[kind])
    for key in [*tables, *(f"{t}.{key}" for t, keys in tables.items() for key in keys)]:
        kinds = [f'"{name}"' for name in SETUPS if key in (*SETUPS[name].keys, *in_time[name].keys)]
        if key in other.keys and key not in own.keys:
            words = "is not for a case with" if case.time else "needs the table"
            raise InputError(f"{path}: {key} {words} [time].")
        if kinds and key not in own.keys:
            raise InputError(f"{path}: {key} needs model.kind = {' or '.join(kinds)}.")
    return own


def load_case(path: str | PathLike[str], *, comm: MPI.Comm = MPI.COMM_WORLD) -> BodyProblem:
    """The problem of a case file with one data set. Its [solver] table is not used. Collective."""
    study = Study(Path(path), (), comm)
    if (count := len(study.measurements)) > 1:
        raise InputError(f"{path} names {count} data files or columns, but load_case takes one.")
    return study.problems[0]
