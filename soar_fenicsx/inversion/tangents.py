"""All stages on a problem whose equation is nonlinear in its state, by way of its tangents."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

from soar_fenicsx.inversion.result import Result
from soar_fenicsx.regularization.progress import Watch
from soar_fenicsx.seam.problem import Curved, Problem

# Each tangent squares the error of the last, so one or two are the rule.
_MOST = 8


def on_tangents(
    problems: Sequence[Problem],
    stages: Callable[[Sequence[Problem], Watch], list[Result]],
    watch: Watch,
) -> list[Result]:
    """Until a tangent holds at its own answer. A linear problem passes the stages once."""
    first = problems[0]
    if not isinstance(first, Curved) or not (tangent := first.first_tangent()):
        return stages(problems, watch)
    results = list[Result]()
    while tangent and len(results) < _MOST:
        with warnings.catch_warnings(record=True) as said:
            results += stages([tangent], replace(watch, key=f"{watch.key}.{len(results)}"))
        last = results[-1]
        assert last._state
        tangent = tangent.next_tangent(last._nodal.arrays["source"], last._state.arrays)
    for each in said:
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    unsettled = f"The answer still changed after {_MOST} linearizations. {first.kind.advice}"
    return [
        replace(
            last,
            pde_solves=sum(result.pde_solves for result in results),
            timings={
                name: sum(result.timings[name] for result in results) for name in last.timings
            },
            settings=last.settings | {"linearizations": len(results)},
            doubts=[*last.doubts, unsettled] if tangent else last.doubts,
        )
    ]
