"""Sources and coefficients as a least-squares problem.

The unknowns are, for each source, its position, the logarithm of its width and its amplitudes;
then the logarithms of the coefficients. Amplitudes enter linearly, and are solved for exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from soar_fenicsx.inversion.refine.covariance import Covariance
from soar_fenicsx.inversion.refine.spots import Spot, loads
from soar_fenicsx.regularization.operator import Array, Indices, divide
from soar_fenicsx.seam.compact import Course, Loads, Response, Responses, Table
from soar_fenicsx.seam.support import Support

# The standard deviation of the logarithm of a source's width, about the usual one.
_WIDTH_SPREAD = 0.7
# A step moves a source by at most this share of the body's radius, and a logarithm by this much.
_LONGEST_MOVE, _LONGEST_LOG = 0.15, 0.7
_STEADY = Course(np.zeros((0, 1)), np.ones(1), np.zeros(1))


@dataclass(frozen=True, eq=False)
class Task:
    """What is to be explained.

    Attributes:
        bins: The measured means.
        visibility: About the whitened norm of the response to a unit of power at each node.
        upper: The bound on the density of the sources.
    """

    support: Support
    model: Responses
    table: Table
    bins: Array
    covariance: Covariance
    visibility: Array
    upper: float

    @property
    def course(self) -> Course:
        return self.model.course or _STEADY

    @cached_property
    def spreads(self) -> Array:
        return np.array(list(self.model.spreads.values()), dtype=np.float64)


@dataclass(frozen=True, eq=False)
class Fit:
    """Some spots and coefficients, with the amplitudes that suit them best.

    Attributes:
        deviates: The logarithms of the coefficients' factors, over their spreads.
        stiffness: The weight of each source's roughness in time.
    """

    task: Task
    spots: Sequence[Spot]
    deviates: Array
    stiffness: Array

    @cached_property
    def response(self) -> Response:
        return self.task.model.at(self.deviates * self.task.spreads)

    @cached_property
    def loads(self) -> Loads:
        return loads(self.task.support, self.spots)

    @cached_property
    def _responses(self) -> Array:
        return self.response.respond(self.loads).reshape(len(self.task.bins), -1)

    @cached_property
    def design(self) -> Array:
        """The whitened response to each amplitude."""
        return self.task.covariance.whiten(self._responses)

    @cached_property
    def _roughness(self) -> Array:
        return np.asarray(np.kron(np.diag(self.stiffness), self.task.course.roughness), np.float64)

    @cached_property
    def amplitudes(self) -> Array:
        """A row for each spot."""
        if not self.spots:
            return np.zeros((0, len(self.task.course.weights)))
        wanted = self.task.covariance.whiten(self.task.bins - self.response.background)
        matrix = np.vstack([self.design, self._roughness])
        lengths, wanted = np.linalg.norm(matrix, axis=0), np.pad(wanted, (0, len(self._roughness)))
        found = scipy.optimize.nnls(divide(matrix, lengths), wanted, maxiter=50 * len(lengths))[0]
        return divide(found, lengths).reshape(len(self.spots), -1)

    @property
    def powers(self) -> Array:
        return self.amplitudes @ self.task.course.weights

    @property
    def density(self) -> Array:
        """The source field at this rank's nodes."""
        return self.loads @ self.powers / self.task.support.volumes

    @cached_property
    def signal(self) -> Array:
        """The sources' part of the bins."""
        return self._responses @ self.amplitudes.ravel()

    @cached_property
    def signals(self) -> Array:
        """The whitened bins of each spot."""
        design = self.design.reshape(len(self.design), *self.amplitudes.shape)
        return np.einsum("bsq,sq->bs", design, self.amplitudes)

    @cached_property
    def likeness(self) -> Array:
        """The cosine of each two of those."""
        units = divide(self.signals, np.linalg.norm(self.signals, axis=0))
        return units.T @ units

    @cached_property
    def residual(self) -> Array:
        return self.task.bins - self.response.background - self.signal

    @cached_property
    def misses(self) -> Array:
        """Of the bins, the courses, the widths and the coefficients, in standard deviations."""
        widths = [np.log(s.width / s.usual_width) / _WIDTH_SPREAD for s in self.spots]
        priors = np.concatenate([self._roughness @ self.amplitudes.ravel(), widths, self.deviates])
        return np.concatenate([self.task.covariance.whiten(self.residual), -priors])

    @property
    def cost(self) -> float:
        return float(self.misses @ self.misses)

    @property
    def roughness_cost(self) -> float:
        return float(np.sum((self._roughness @ self.amplitudes.ravel()) ** 2))

    def indices(self, index: int) -> tuple[slice, slice]:
        """Where a spot's position and its amplitudes are among the unknowns."""
        dimension, steps = self.task.support.dimension, self.amplitudes.shape[1]
        first, later = index * (dimension + 1), len(self.spots) * (dimension + 1) + index * steps
        return slice(first, first + dimension), slice(later, later + steps)

    @cached_property
    def jacobian(self) -> Array:
        """That of −`misses`; the columns are all shapes, all amplitudes and the deviates."""
        task, count, each = self.task, len(self.spots), self.task.support.dimension + 1
        blocks = [np.column_stack([s.by_position, s.by_log_width]) for s in self.spots]
        changes = self.response.respond(loads(task.support, self.spots, blocks))
        by_shape = np.einsum("bsq,sq->bs", changes, np.repeat(self.amplitudes, each, axis=0))
        by_deviate = self.response.derivative(self.loads, self.amplitudes) * task.spreads
        whiten = task.covariance.whiten
        widths = np.eye(count * each)[each - 1 :: each] / _WIDTH_SPREAD
        priors = scipy.linalg.block_diag(widths, self._roughness, np.eye(len(self.deviates)))
        rough = slice(count, count + len(self._roughness))
        bins = np.hstack([whiten(by_shape), self.design, whiten(by_deviate)])
        return np.vstack([bins, priors[rough], priors[:count], priors[rough.stop :]])

    @cached_property
    def _hessian(self) -> Array:
        """With the knowledge that a source lies in the body, which keeps it regular."""
        hessian = self.jacobian.T @ self.jacobian
        for index in range(len(self.spots)):
            place = self.indices(index)[0]
            hessian[place, place] += np.eye(place.stop - place.start) / self.task.support.radius**2
        return hessian

    @cached_property
    def posterior(self) -> Array:
        """The covariance of the unknowns."""
        return inverse(self._hessian)

    @property
    def deviate_spreads(self) -> Array:
        """What the data leave of each deviate's standard deviation of one."""
        return np.sqrt(np.diag(self.posterior)[len(self.posterior) - len(self.deviates) :])

    def stepped(self, damping: float) -> tuple["Fit", float]:
        """The fit one step on, and the fall of the cost that its linearization promises."""
        gradient, hessian = self.jacobian.T @ self.misses, self._hessian.copy()
        held, limits = self._held(gradient), self._limits()
        hessian[held], hessian[:, held], gradient[held] = 0, 0, 0
        promise = float(gradient @ inverse(hessian) @ gradient)
        while True:
            step = inverse(hessian + np.diag(damping / limits**2)) @ gradient
            if not (abs(step) > limits).any():
                break
            damping = 4 * damping + 1
        moves = [step[self.indices(n)[0].start :] for n in range(len(self.spots))]
        spots = [spot.moved(move) for spot, move in zip(self.spots, moves, strict=True)]
        deviates = self.deviates + step[len(step) - len(self.deviates) :]
        return replace(self, spots=spots, deviates=deviates), promise

    def _held(self, gradient: Array) -> np.ndarray:
        """The unknowns that rest at a bound."""
        held = np.zeros(len(gradient), dtype=bool)
        for index, spot in enumerate(self.spots):
            position, amplitudes = self.indices(index)
            held[position.stop] = spot.width <= spot.least_width and gradient[position.stop] < 0
            held[amplitudes] = self.amplitudes[index] == 0
        return held

    def _limits(self) -> Array:
        """The longest step of each unknown."""
        support = self.task.support
        shape = [_LONGEST_MOVE * support.radius] * support.dimension + [_LONGEST_LOG]
        deviates = _LONGEST_LOG / np.maximum(self.task.spreads, 1e-9)
        return np.concatenate([shape * len(self.spots), [np.inf] * self.amplitudes.size, deviates])

    def among(self, indices: Indices) -> "Fit":
        return replace(
            self, spots=[self.spots[index] for index in indices], stiffness=self.stiffness[indices]
        )

    def with_spots(self, spots: Sequence[Spot]) -> "Fit":
        return replace(self, spots=spots, stiffness=np.zeros(len(spots)))


def inverse(hessian: Array) -> Array:
    """Of a matrix whose unknowns have any units, and of which some may have no effect."""
    scales = np.outer(*[np.sqrt(np.diag(hessian))] * 2)
    return divide(np.linalg.inv(divide(hessian, scales) + 1e-12 * np.eye(len(scales))), scales)
