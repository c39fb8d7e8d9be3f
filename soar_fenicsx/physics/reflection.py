"""The coefficient A of the boundary condition Φ + 2 A D ∂Φ/∂n = 0."""

from typing import Literal, get_args

import numpy as np

from soar_fenicsx.errors import InputError, suggest
from soar_fenicsx.regularization.operator import Array

Convention = Literal["haskell", "keijzer", "groenhuis"]


def boundary_coefficient(index: Array | float, convention: Convention = "haskell") -> Array:
    """A = (1 + R)/(1 − R), for tissue of a refractive index relative to its surroundings."""
    if convention not in get_args(Convention):
        raise InputError(
            f"Unknown convention '{convention}'. {suggest(convention, get_args(Convention))}"
        )
    indices, inverse = np.unique(index, return_inverse=True)
    if not ((indices >= 1) & (indices <= 3)).all():
        worst = indices[np.argmax(abs(indices - 2))]
        raise InputError(f"refractive_index must lie between 1 and 3, but is {worst:g}.")
    formula = {"haskell": _haskell, "keijzer": _keijzer, "groenhuis": _groenhuis}[convention]
    return formula(indices)[inverse].reshape(np.shape(index))


def _haskell(index: Array) -> Array:
    """From Fresnel's reflectance, averaged over the angles of fluence and of flux."""
    nodes, weights = np.polynomial.legendre.leggauss(64)
    # Over the cosine outside, the integrand is smooth up to the critical angle.
    outside, weights, n = (nodes + 1) / 2, weights / 2, index[:, None]
    inside = np.sqrt(1 - (1 - outside**2) / n**2)
    across = (n * inside - outside) / (n * inside + outside)
    along = (n * outside - inside) / (n * outside + inside)
    escaping = (1 - (across**2 + along**2) / 2) * outside / n**2
    return (2 - 3 * (escaping * inside) @ weights) / (2 * escaping @ weights)


def _keijzer(index: Array) -> Array:
    normal, critical = ((index - 1) / (index + 1)) ** 2, np.sqrt(1 - index**-2)
    return (2 / (1 - normal) - 1 + critical**3) / (1 - critical**2)


def _groenhuis(index: Array) -> Array:
    reflectance = -1.440 / index**2 + 0.710 / index + 0.668 + 0.0636 * index
    return (1 + reflectance) / (1 - reflectance)
