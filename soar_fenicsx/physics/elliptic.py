"""The elliptic source problem of the paper, with any coefficients or a form of the user's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self

from dolfinx.mesh import Mesh, MeshTags
from numpy.typing import ArrayLike

from soar_fenicsx.errors import warn
from soar_fenicsx.pde.body import Body
from soar_fenicsx.pde.conditions import Boundaries, conditions_on
from soar_fenicsx.pde.equation import Equation
from soar_fenicsx.pde.forms import BilinearForm
from soar_fenicsx.pde.sampling import (
    Region,
    Values,
    cell_values,
    check_sign,
    check_tags,
    facet_values,
)
from soar_fenicsx.pde.tensors import Tensor, diffusion_values
from soar_fenicsx.physics.sensed import Reference, SensedProblem
from soar_fenicsx.seam.kind import Kind
from soar_fenicsx.seam.readings import NoiseModel

ELLIPTIC = Kind(
    name="elliptic",
    options={},
    advice="Check the permissible region, the coefficients, the units, and the sign of g2 "
    "(D ∂u/∂n along the outward normal).",
    tolerated_misfit=0.05,  # what a coarse mesh leaves
    negligible_misfit=0.025,  # half of that
    plateau=None,
)
# In a closed body the data come from a few electrodes, whose own misfit serves better than CCBM's.
# The source of least L² norm would crowd at the rim of Ω0, just where the potential is wanted.
POTENTIAL = replace(ELLIPTIC, options={"formulation": "boundary", "source_space": "H1"})


class SourceProblem(SensedProblem):
    """Find p in −∇·(D∇u) + c u = p χ_Ω0 from g1 = u and g2 = D ∂u/∂n on the boundary.

    Each coefficient and each kind of data is a number, a mapping from tags to numbers, a function
    of x, an array, a Function or a UFL expression.

    Args:
        mesh: Triangles or tetrahedra.
        dirichlet: g1. An array has a value for each of `points`; masked ones are left out.
        neumann: g2, likewise. Without it the Robin condition holds on the whole boundary.
        points: Where the data were taken, shape (count, dimension), the same on every rank. They
            may cover any part of the boundary, or lie inside. By default, all its nodes.
        region: Ω0; the whole mesh by default.
        diffusion: D, also as a diagonal or a symmetric matrix; 1 by default.
        reaction: c; 1 by default.
        robin: β in D ∂u/∂n + β u = 0, which holds wherever g2 is not given. A mapping is by facet
            tag, with zero elsewhere.
        boundaries: A `BoundaryCondition`, or one for each part: a facet tag, a marker function of
            x, or "default" for the rest. They take the place of `robin` there.
        reference: "mean" if g1 is relative to its own mean.
        form: `form(u, v)` returns a bilinear UFL form that replaces diffusion and reaction. Its
            adjoint is derived; g2 is its natural boundary value.
        noise: The relative standard deviation of g1, if known.
        noise_floor: A standard deviation on top of that, as a fraction of the largest |g1|.
        sigma: Instead of these, the standard deviation of each value of g1.
        cell_tags: For coefficients by tag, and to say which region a source lies in.
        facet_tags: For `robin`, `boundaries` and data by tag.
        region_names: Names of the cell tags.
    """

    kind = ELLIPTIC
    burial = "if deep"
    names = ("dirichlet", "neumann")

    def __init__(
        self,
        mesh: Mesh,
        *,
        dirichlet: Values,
        neumann: Values | None = None,
        points: ArrayLike | None = None,
        region: Region | None = None,
        diffusion: Tensor | None = None,
        reaction: Values | None = None,
        robin: Values = 0.0,
        boundaries: Boundaries | None = None,
        reference: Reference = None,
        form: BilinearForm | None = None,
        noise: float | None = None,
        noise_floor: float | None = None,
        sigma: Values | None = None,
        cell_tags: MeshTags | None = None,
        facet_tags: MeshTags | None = None,
        region_names: Mapping[int, str] | None = None,
    ) -> None:
        noise_model = NoiseModel(noise, noise_floor, additive=reference is not None)
        super().__init__(mesh, region, cell_tags, region_names)
        equation = elliptic_equation(
            self.support, diffusion, reaction, robin, boundaries, form, cell_tags, facet_tags
        )
        if reference and neumann is None:
            equation.ground_if_closed()
        self.kind = POTENTIAL if equation.grounded else ELLIPTIC
        self._set_up(equation, noise_model, reference, facet_tags)
        self._measure(dirichlet, neumann, sigma, points)

    def with_data(
        self,
        dirichlet: Values,
        neumann: Values | None = None,
        *,
        sigma: Values | None = None,
        points: ArrayLike | None = None,
    ) -> Self:
        """The problem with other measurements, by default at the same points.

        The two share their matrices and factorizations.
        """
        return self._with(dirichlet, neumann, sigma, points)


def elliptic_equation(
    support: Body,
    diffusion: Tensor | None,
    reaction: Values | None,
    robin: Values,
    boundaries: Boundaries | None,
    form: BilinearForm | None,
    cell_tags: MeshTags | None,
    facet_tags: MeshTags | None,
) -> Equation:
    body, surface = support.whole, support.surface
    check_tags("facet_tags", facet_tags, body, body.dimension - 1)
    for name, given in (("diffusion", diffusion), ("reaction", reaction)):
        if form is not None and given is not None:
            warn(f"{name} is not used, since `form` replaces it. Write it into the form.")
    d = diffusion_values("diffusion", 1.0 if diffusion is None else diffusion, body, cell_tags)
    c = cell_values("reaction", 1.0 if reaction is None else reaction, body, cell_tags)
    beta = facet_values("robin", robin, surface, facet_tags)
    for name, values in (("reaction", c), ("robin", beta)):
        check_sign(name, values, body.comm, or_zero=True)
    conditions = conditions_on(surface, boundaries, facet_tags, beta)
    return Equation(surface, diffusion=d, reaction=c, robin=conditions, form=form)
