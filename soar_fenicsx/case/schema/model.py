"""The keys that state the physics."""

from typing import Annotated, Literal

from pydantic import Field

from soar_fenicsx.case.schema.base import ByBand, Number, Positive, Quantity, Table, Tensor


class Tissue(Table):
    mua: ByBand
    musp: ByBand | None = None
    mus: ByBand | None = None
    g: ByBand | None = None
    refractive_index: Positive | None = None


class Model(Table):
    kind: Literal["elliptic", "bioluminescence", "heat", "wave"] = "elliptic"
    diffusion: Tensor | None = None
    conductivity: Tensor | None = None
    heat_capacity: Quantity | None = None
    speed: Quantity | None = None
    reaction: Quantity | None = None
    robin: Number | str | dict[str, Number] | None = None
    optics: str | dict[str, Tissue] | None = None
    spectrum: dict[str, Annotated[Number, Field(ge=0)]] | None = None
    refractive_index: Quantity | None = None
    convention: Literal["haskell", "keijzer", "groenhuis"] | None = None
    boundary_coefficient: Positive | None = None


NonNegative = Annotated[Number, Field(ge=0)]


class Uncertainty(Table):
    mua: NonNegative | None = None
    musp: NonNegative | None = None
    gain: NonNegative | None = None
    conductivity: NonNegative | None = None
    heat_capacity: NonNegative | None = None
    convection: NonNegative | None = None
    emissivity: NonNegative | None = None


class Boundary(Table):
    value: Number | str | None = None
    temperature: Number | str | None = None
    flux: Number | str | None = None
    convection: NonNegative | str | None = None
    ambient: Number | str | None = None
    emissivity: Number | str | None = None
    absorbing: bool | None = None
