"""The [simulate] table of a case: its true source, and the data that this gives."""

import numpy as np

from soar_fenicsx.case.study import Study
from soar_fenicsx.errors import InputError, naming
from soar_fenicsx.formats.formula import Formula
from soar_fenicsx.parallel import together
from soar_fenicsx.pde.body import Body
from soar_fenicsx.pde.sampling import padded
from soar_fenicsx.physics.base import BodyProblem
from soar_fenicsx.physics.simulation import simulate
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.seam.spots import spot

_DEFAULT_NOISE = 0.01


def true_source(study: Study, problem: BodyProblem) -> Array | None:
    """At the nodes of a problem's Ω0, if the case states one."""
    return _stated_source(study, problem) if _states_source(study) else None


def _states_source(study: Study) -> bool:
    return study.case.simulate.source is not None or bool(study.case.simulate.spots)


def _stated_source(study: Study, problem: BodyProblem) -> Array:
    table, key = study.case.simulate, "simulate.source"
    total = problem.support.nodal(key, study.source(problem, key, table.source or 0.0))
    with naming("simulate.spots"):
        return sum((spot(problem.support, **vars(s)) for s in table.spots), total)


def simulated_noise(study: Study) -> float:
    stated = (study.case.simulate.noise, study.case.data.noise, _DEFAULT_NOISE)
    return next(noise for noise in stated if noise is not None)


def simulated(study: Study) -> dict[str, Array]:
    """The columns of a data file: the refined mesh's solution at the boundary nodes."""
    table, geometry = study.case.simulate, study.geometry
    if not _states_source(study):
        raise InputError(
            'There is nothing to simulate. Give [simulate] a source, as in source = "1 + x", '
            "or spots, as in spots = [{ position = [0, 0, 0], power = 1 }]."
        )
    points = Body(geometry.loaded.mesh).surface.all_points
    with together(study.comm), naming("simulate"):
        points = points[Formula(table.where or "1")(padded(points)) != 0]
        flux = None if table.neumann is None else Formula(str(table.neumann))(padded(points))
        if not len(points):
            raise InputError("`where` holds at no point of the boundary.")
    setup = study.setup_on(geometry.refined(table.refine))
    blank, names = setup.blank(points, flux)
    problem = setup.problem([blank])
    values = simulate(
        problem,
        _stated_source(study, problem),
        noise=simulated_noise(study),
        distribution=table.distribution,
        seed=table.seed,
    )
    columns = dict(zip("xyz", points.T, strict=False))
    columns |= zip(names, np.atleast_2d(values.T), strict=True)
    return columns if flux is None else columns | {"g2": flux}
