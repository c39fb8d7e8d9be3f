"""The keys of [solver]."""

from typing import Annotated, Literal

from pydantic import Field, PositiveInt

from soar_fenicsx.case.schema.base import Number, Positive, Quantity, Table


class Solver(Table):
    formulation: Literal["ccbm", "boundary", "kohn-vogelius"] | None = None
    coupling: Positive | None = None
    source_space: Literal["L2", "H1", "TV"] | None = None
    method: Literal["soar", "landweber", "nesterov", "nu", "drm", "cgls", "tikhonov"] = "soar"
    step: Positive | None = None
    damping: Number | str | None = None
    start_time: Number | None = None
    nu: Positive | None = None
    alpha: Positive | None = None
    regularization: Positive | None = None
    stop: Literal["auto", "morozov", "total-energy", "none"] = "auto"
    tau: Positive | None = None
    delta: Number | None = None
    c0: Positive | None = None
    tolerance: Number | None = None
    max_iterations: PositiveInt | None = None
    initial: Quantity | None = None
    velocity: Quantity | None = None
    lower: float | None = None
    upper: float | None = None
    depth_weighting: bool | None = None
    focus: bool | None = None
    bins: PositiveInt | None = None
    fast: bool | None = None
    linear_solver: Literal["auto", "direct", "multigrid"] | None = None
    petsc_options: dict[str, str | int | float | bool] | None = None
    checkpoint_seconds: Annotated[Number, Field(ge=0)] = 10.0
