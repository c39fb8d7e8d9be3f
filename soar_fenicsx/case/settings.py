"""The method, the stopping rule and the options that a [solver] table asks for."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

from soar_fenicsx.case import schema
from soar_fenicsx.errors import InputError, naming, warn
from soar_fenicsx.inversion.plan import Stop
from soar_fenicsx.pde.sampling import Values
from soar_fenicsx.regularization.methods import METHODS, Method
from soar_fenicsx.regularization.stopping import Morozov, TotalEnergy

_METHOD_KEYS = ("step", "damping", "start_time", "nu", "alpha", "regularization")
_RULE_KEYS = ("delta", "tau", "c0", "tolerance")
_OPTION_KEYS = (
    *("formulation", "coupling", "source_space", "lower", "upper", "depth_weighting", "focus"),
    *("bins", "max_iterations", "fast", "linear_solver", "petsc_options"),
)


def for_method(table: schema.Solver, name: str | None) -> schema.Solver:
    """Another method takes its own defaults, and Morozov's rule if it has no energy."""
    if name is None or name == table.method:
        return table
    changes: dict[str, Any] = dict.fromkeys(_METHOD_KEYS) | {"method": name}
    if not METHODS[name].has_velocity:
        changes |= {
            "velocity": None,
            "stop": "morozov" if table.stop == "total-energy" else table.stop,
        }
    return table.model_copy(update=changes)


def method(table: schema.Solver) -> Method:
    kind, given = METHODS[table.method], table.given(*_METHOD_KEYS)
    taken = {item.name for item in fields(kind)}  # type: ignore[arg-type]
    _ignore([name for name in given if name not in taken], f'method = "{table.method}"')
    with naming("solver"):
        return kind(**{name: value for name, value in given.items() if name in taken})


def stop(table: schema.Solver) -> Stop:
    given = table.given(*_RULE_KEYS)
    if table.stop == "auto" or table.stop == "none":
        _ignore(list(given), f'stop = "{table.stop}"')
        return table.stop
    if table.delta is None:
        raise InputError(f'solver.stop = "{table.stop}" needs solver.delta, the size of the noise.')
    with naming("solver"):
        return (Morozov if table.stop == "morozov" else TotalEnergy)(**given)


def options(
    table: schema.Solver, formulation: str, source: Callable[[str, schema.Quantity], Values]
) -> dict[str, Any]:
    """The keyword arguments of `reconstruct`.

    Args:
        formulation: The one that will be used.
        source: Turns a quantity into a source.
    """
    given = table.given(*_OPTION_KEYS)
    if formulation != "ccbm" and given.pop("coupling", None):
        _ignore(["coupling"], f'formulation = "{formulation}"')
    starts = table.given("initial", "velocity")
    return given | {name: source(f"solver.{name}", value) for name, value in starts.items()}


def _ignore(names: list[str], reason: str) -> None:
    # No error, so that one case file can be run with several methods through --set.
    if names:
        warn(f"solver.{', solver.'.join(names)}: not used with {reason}.")
