"""A result folder as users load it: plain arrays that can draw themselves."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from soar_fenicsx.plots import source_figure
from soar_fenicsx.results.loading import read_record
from soar_fenicsx.results.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SavedResult(Record):
    """The contents of a result folder; see `Record`. Needs no DOLFINx and no MPI."""

    def plot(self) -> "Figure":
        """A Matplotlib figure of the source."""
        return source_figure(self)


def load_result(folder: str | PathLike[str]) -> SavedResult:
    """Read the result that `soar solve` or `Result.save` wrote."""
    return SavedResult(**vars(read_record(Path(folder))))
