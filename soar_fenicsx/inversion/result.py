"""What a reconstruction returns."""

import html
from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from dolfinx.fem import Function

from soar_fenicsx.inversion.problem import Problem, Values
from soar_fenicsx.inversion.sources import Source
from soar_fenicsx.parallel import on_root
from soar_fenicsx.regularization.operator import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A source and how it was found. All but the Functions is the same on every rank.

    Attributes:
        source: p, on the mesh of Ω0.
        sources: Its distinct parts, strongest first.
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
        timings: Seconds.
        blind: With bounds or depth weighting, the parts of Ω0 that the data cannot see.
        detection_limit: With these, the power that would go unnoticed at each place.
    """

    source: Function
    sources: list[Source]
    total_power: float
    iterations: int
    stop_reason: str
    pde_solves: int
    misfit: float
    noise: dict[str, float | None]
    doubts: list[str]
    settings: dict[str, Any]
    history: dict[str, Array]
    fit: dict[str, np.ndarray]
    timings: dict[str, float]
    blind: dict[str, Any] | None
    detection_limit: Function | None
    _problem: Problem
    _candidates: dict[str, np.ndarray] = field(default_factory=dict)

    def error(self, truth: Values) -> float:
        """‖p − truth‖/‖truth‖ in L²(Ω0), with the truth interpolated at the nodes. Collective."""
        domain = self._problem.region.domain
        true = self._problem.on_region("truth", truth)[:, None]
        found = self.source.x.array[: domain.owned, None].real
        return float(domain.l2.norm(found - true)[0] / (domain.l2.norm(true)[0] or 1.0))

    def save(self, folder: str | PathLike[str], *, plots: bool = True) -> None:
        """Write a result folder, with pictures and a report unless told not to. Collective."""
        from soar_fenicsx.plots import draw
        from soar_fenicsx.results.saving import save_result

        save_result(self, Path(folder))
        if plots:
            on_root(self._problem.body.comm, lambda: draw(Path(folder)))

    def plot(self) -> "Figure | None":
        """A Matplotlib figure of the source, on rank 0. Collective."""
        from soar_fenicsx.results.saving import snapshot

        saved = snapshot(self)
        return saved.plot() if saved else None

    def summary(self) -> dict[str, Any]:
        """The numbers of the result, ready for JSON."""
        names = ("iterations", "stop_reason", "pde_solves", "total_power", "misfit", "noise")
        return {
            **{name: getattr(self, name) for name in names},
            "sources": [asdict(source) for source in self.sources],
            "trusted": not self.doubts,
            **{name: getattr(self, name) for name in ("doubts", "blind", "settings", "timings")},
        }

    def __repr__(self) -> str:
        from soar_fenicsx.results.sentences import findings

        return "\n".join(findings(self.summary()))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
