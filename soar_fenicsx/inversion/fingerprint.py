"""What tells a run from any other, on any number of ranks, whose sums differ by rounding."""

import hashlib
import re
from collections.abc import Sequence

import numpy as np

from soar_fenicsx.inversion.plan import Plan
from soar_fenicsx.parallel import reduce
from soar_fenicsx.regularization.operator import Array, Space
from soar_fenicsx.regularization.progress import Fingerprint
from soar_fenicsx.seam.problem import Problem

# These texts and their order are part of checkpoint 1.
_SETTINGS = (
    *("method", "stop", "formulation", "coupling", "source_space", "lower", "upper"),
    *("depth_weighting", "focus", "bins", "max_iterations", "fast"),
)
_NOISE = ("relative", "floor", "systematic")


def fingerprint(problems: Sequence[Problem], plan: Plan) -> Fingerprint:
    first, support = problems[0], problems[0].support
    starts = [start[:, None] for start in (plan.initial, plan.velocity) if start is not None]
    arrays = [
        array
        for problem in problems
        for r in problem.data.channels
        for array in (r.values, r.flux, r.sigma, *r.places.points.T)
        if array is not None
    ]
    sizes = [*first.scales(), *(support.l2.norm(1 + start)[0] for start in starts)]
    sizes += [np.linalg.norm(np.cumsum(array)) for array in arrays]
    text = f"(Plan({_listed(plan, _SETTINGS)}), NoiseModel({_listed(first.data.noise, _NOISE)}))"
    name = _digest(text, " ".join(f"{size:.6e}" for size in sizes))
    blocks = [*first.traits(), *((support.l2, b) for b in (support.volumes[:, None], *starts))]
    blocks += [(Space.euclidean(len(array)), array[:, None]) for array in arrays]
    # A method or a rule of the user's need not show its settings in its repr.
    hidden = [_scalars(owner) for owner in (plan.method, plan.stop)]
    details = _digest(repr([first.kind.name, plan.initial is None, *hidden]))
    return Fingerprint(name, details, np.hstack([_sketch(*pair) for pair in blocks]).T.tolist())


def _listed(owner: object, names: Sequence[str]) -> str:
    return ", ".join(f"{name}={getattr(owner, name)!r}" for name in names)


def _scalars(owner: object) -> list[tuple[str, str]]:
    entries = getattr(owner, "__dict__", {}).items()
    return [(name, str(v)) for name, v in entries if np.isscalar(v) and not name.startswith("_")]


def _digest(text: str, numbers: str = "") -> str:
    return hashlib.sha256((re.sub(r" at 0x\w+", "", text) + numbers).encode()).hexdigest()


def _sketch(space: Space, block: Array) -> Array:
    """A random sum of each column, above the size that its rounding scales with."""
    sums, squares = reduce(space.comm, [space.random(1, 1)[:, 0] @ block, np.sum(block**2, axis=0)])
    return np.array([sums, np.sqrt(squares)])
