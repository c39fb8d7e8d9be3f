"""What the stage `regularize` gives."""

from collections.abc import Sequence
from dataclasses import dataclass

from soar_fenicsx.inversion.sensitivity import Sensitivity
from soar_fenicsx.regularization.automatic import Choice
from soar_fenicsx.regularization.methods import Method
from soar_fenicsx.regularization.operator import Array
from soar_fenicsx.regularization.state import LeastSquares
from soar_fenicsx.regularization.stopping import StoppingRule


@dataclass(frozen=True, eq=False)
class SourceField:
    """The regularized source of one data set, and how it was reached.

    Attributes:
        history: The norms of each iterate.
        reason: Why the iteration ended.
        cut_short: It reached its limit while a rule still wanted more.
        method: With its settings resolved.
        stop: Likewise; None if the stop was automatic.
        norm: ‖K‖, where it was needed.
        choice: The automatic rule's, if it chose.
        amplification: The source's norm over that of the most visible source with such data.
        sensitivity: With bounds or depth weighting, the binned response to each node.
        problem: What was iterated on. Its unknown is the correction to `start`.
        doubts: This stage's reasons not to trust the source.
        linearizations: How many linear problems it took, if the problem is not one itself.
    """

    source: Array
    history: dict[str, Array]
    reason: str
    cut_short: bool
    method: Method
    stop: StoppingRule | None
    norm: float | None
    choice: Choice | None
    amplification: float
    sensitivity: Sensitivity | None
    problem: LeastSquares
    start: Array
    doubts: Sequence[str] = ()
    linearizations: int | None = None
