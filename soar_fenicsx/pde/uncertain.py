"""A stationary model whose coefficients are known only roughly."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real

from soar_fenicsx.errors import InputError, suggest
from soar_fenicsx.pde.body import Body
from soar_fenicsx.pde.channel import Channel
from soar_fenicsx.pde.midpoints import ReducedOnMidpoints
from soar_fenicsx.pde.projection import Dependence
from soar_fenicsx.pde.quadratic import QuadraticDomain
from soar_fenicsx.pde.reduced import Reduced
from soar_fenicsx.pde.stationary import StationaryModel
from soar_fenicsx.seam.compact import Table
from soar_fenicsx.seam.model import Work
from soar_fenicsx.seam.readings import DataSet

# A factor of twenty either way. A larger spread is a percentage by mistake.
_LARGEST_SPREAD = 3.0


class UncertainModel(StationaryModel):
    """It is also `Refinable`. Its channels have no measured flux.

    Args:
        coefficients: Called once a fit needs them: their spreads, and each channel's `Dependence`.
    """

    def __init__(
        self,
        body: Body,
        channels: Sequence[Channel],
        data: Sequence[DataSet],
        work: Work,
        coefficients: Callable[[], tuple[Mapping[str, float], Sequence[Dependence]]],
    ) -> None:
        super().__init__(body, channels, data, work)
        self._coefficients = coefficients

    def responses(self, table: Table) -> Reduced:
        spreads, dependences = self._coefficients()
        if isinstance(self.channels[0].body, QuadraticDomain):
            [part], [dependence] = self._misfit.parts, dependences
            return ReducedOnMidpoints(self.support, part, dependence, table, spreads, self.named)
        return Reduced(self.support, self._misfit.parts, dependences, table, spreads, self.named)


def checked_spreads(given: object, defaults: Mapping[str, float]) -> dict[str, float]:
    """A problem's `uncertainty`, completed by the defaults of its kind."""
    if not isinstance(spreads := {} if given is None else given, Mapping):
        raise InputError(f"uncertainty must be a mapping such as {dict(defaults)}, not {given!r}.")
    for name, spread in spreads.items():
        if name not in defaults:
            raise InputError(f"Unknown uncertainty '{name}'. {suggest(str(name), list(defaults))}")
        if not isinstance(spread, Real) or not 0 <= float(spread) <= _LARGEST_SPREAD:
            raise InputError(
                f"uncertainty.{name} is the standard deviation of a logarithm, from 0 (exact) to "
                f"{_LARGEST_SPREAD:g}, not {spread!r}. Write 0.2 for about 20 per cent."
            )
    return {name: float(spreads.get(name, default)) for name, default in defaults.items()}
