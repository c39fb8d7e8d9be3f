"""What a reconstruction returns."""

import html
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from soar_fenicsx import plots
from soar_fenicsx.errors import InputError
from soar_fenicsx.parallel import on_root, require_agreement
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.results.record import FORMAT_VERSION, Columns, Record, Source
from soar_fenicsx.results.sentences import findings
from soar_fenicsx.seam.state import Probed
from soar_fenicsx.seam.support import Support, Values

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Nodal:
    """Arrays over this rank's nodes of Ω0, and a way back to their mesh."""

    def __init__(self, support: Support, arrays: dict[str, Array]) -> None:
        self.arrays = {name: array.copy() for name, array in arrays.items()}
        self._recipe: Callable[[], Support] | None = support.recipe()
        if support.comm.size > 1:  # Making them takes all ranks, and one alone may ask for them.
            self.functions  # noqa: B018

    def support(self) -> Support:
        if self._recipe is None:
            raise InputError(
                "A pickled result keeps its numbers, but not its mesh. To keep the source too, "
                "call `save` and read the folder with `load_result`."
            )
        return self._recipe()

    @cached_property
    def functions(self) -> dict[str, Any]:
        support = self.support()
        return {name: support.function(array, name) for name, array in self.arrays.items()}

    def __getstate__(self) -> dict[str, Any]:
        return {"arrays": self.arrays, "_recipe": None}

    def __deepcopy__(self, _: object) -> Self:
        return self


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A source and how it was found. All but the Functions is the same on every rank.

    Attributes:
        sources: The distinct parts of the source, strongest first.
        total_power: ∫ p.
        iterations: The steps taken.
        stop_reason: The name of the rule that stopped them, or "max_iterations".
        pde_solves: Right-hand sides solved for; of a batch, each data set's share.
        misfit: The root-mean-square misfit at the measurements, relative to their own.
        noise: The noise level, likewise: "inferred" from the misfit, and "stated".
        doubts: Reasons not to trust the source; none if all is well.
        settings: Every setting, as resolved.
        history: Columns with a row for each iterate.
        fit: Columns with a row for each measurement.
        course: In time, columns with the power of each source; as in course.csv.
        timings: Seconds.
        blind: With bounds or depth weighting, the parts of Ω0 that the data cannot see.
    """

    sources: list[Source]
    total_power: float
    iterations: int
    stop_reason: str
    pde_solves: int
    misfit: float
    noise: dict[str, float | None]
    doubts: list[str]
    settings: dict[str, Any]
    history: Columns
    fit: Columns
    course: Columns
    timings: dict[str, float]
    blind: dict[str, Any] | None
    _nodal: Nodal
    _state: Nodal | None
    _more: dict[str, Any]
    _facts: dict[str, Any]
    _compared: Columns

    @property
    def source(self) -> Any:
        """p, as a Function on the mesh of Ω0."""
        return self._nodal.functions["source"]

    @property
    def detection_limit(self) -> Any:
        """With bounds or depth weighting, a Function of the power that would go unnoticed."""
        return self._nodal.functions.get("detection_limit")

    @property
    def fields(self) -> dict[str, Any]:
        """The state on the whole mesh, as Functions: "u", or "u_600" and so on by band."""
        return dict(self._state.functions) if self._state else {}

    def probe(self, points: ArrayLike) -> Columns:
        """`fields` at some points of the body, the same on every rank. Collective."""
        body = self._state.support() if self._state else None
        if not self._state or not isinstance(body, Probed):
            raise InputError("This kind of problem has no field to probe.")
        array = np.atleast_2d(np.asarray(points, dtype=np.float64))
        require_agreement(body.comm, "points", array)
        if array.ndim != 2 or array.shape[1] not in (body.dimension, 3):
            raise InputError(f"points must have the shape (count, {body.dimension}).")
        block = np.column_stack(list(self._state.arrays.values()))
        return dict(
            zip(self._state.arrays, body.at(array[:, : body.dimension], block).T, strict=True)
        )

    def error(self, truth: Values) -> float:
        """‖p − truth‖/‖truth‖ in L²(Ω0), with the truth interpolated at the nodes. Collective."""
        support = self._nodal.support()
        true, norm = support.nodal("truth", truth)[:, None], support.l2.norm
        return float(norm(self._nodal.arrays["source"][:, None] - true)[0] / (norm(true)[0] or 1.0))

    def save(self, folder: str | PathLike[str], *, plots: bool = True) -> None:
        """Write a result folder, with pictures and a report unless told not to. Collective."""
        write(self, Path(folder), pictures=plots)

    def plot(self) -> "Figure | None":
        """A Matplotlib figure of the source, on rank 0. Collective."""
        from soar_fenicsx.results.saving import gathered

        support = self._nodal.support()
        whole = gathered(_piece(self, support), support.comm)
        return plots.source_figure(whole) if whole else None

    def summary(self) -> dict[str, Any]:
        """The numbers of the result, ready for JSON."""
        names = ("iterations", "stop_reason", "pde_solves", "total_power", "misfit", "noise")
        return {
            **{name: getattr(self, name) for name in names},
            "sources": [asdict(source) for source in self.sources],
            **self._more,
            "trusted": not self.doubts,
            **{name: getattr(self, name) for name in ("doubts", "blind", "settings", "timings")},
        }

    def __repr__(self) -> str:
        return "\n".join(findings(self._facts | self.summary()))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def write(
    result: Result,
    folder: Path,
    notes: Mapping[str, Any] = {},
    arrays: Mapping[str, Array] = {},
    *,
    probes: Array | None = None,
    pictures: bool = False,
) -> dict[str, Any]:
    """Save a result with further entries and nodal arrays, and return its summary. Collective."""
    from soar_fenicsx.results.saving import save

    support = result._nodal.support()
    piece = replace(_piece(result, support, notes, arrays), course=result.course)
    if result._state:
        piece = replace(piece, field=result._state.support().grid(result._state.arrays))
    if probes is not None:
        piece = replace(
            piece, probes=dict(zip("xyz", probes.T, strict=False)) | result.probe(probes)
        )
    save(piece, folder, support.comm)
    if pictures:
        on_root(support.comm, lambda: plots.draw(folder))
    return piece.summary


def _piece(
    result: Result, support: Support, notes: Mapping[str, Any] = {}, more: Mapping[str, Array] = {}
) -> Record:
    """This rank's part of a result folder."""
    summary = {"format_version": FORMAT_VERSION, **result.summary(), "warnings": []}
    grid, outline = support.grid({**result._nodal.arrays, **more}), support.outline()
    summary |= {**result._facts, **notes}
    return Record(summary, grid, outline, result.history, result.fit, result._compared)
