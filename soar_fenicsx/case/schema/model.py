"""The keys that state the physics."""

from typing import Annotated, Literal

from pydantic import Field

from soar_fenicsx.case.schema.base import ByBand, Number, Positive, Quantity, Table


class Tissue(Table):
    mua: ByBand
    musp: ByBand | None = None
    mus: ByBand | None = None
    g: ByBand | None = None
    refractive_index: Positive | None = None


class Model(Table):
    kind: Literal["elliptic", "bioluminescence"] = "elliptic"
    diffusion: Quantity | None = None
    reaction: Quantity | None = None
    robin: Number | str | dict[str, Number] | None = None
    optics: str | dict[str, Tissue] | None = None
    spectrum: dict[str, Annotated[Number, Field(ge=0)]] | None = None
    refractive_index: Quantity | None = None
    convention: Literal["haskell", "keijzer", "groenhuis"] | None = None
    boundary_coefficient: Positive | None = None


Spread = Annotated[Number, Field(ge=0)]


class Uncertainty(Table):
    mua: Spread | None = None
    musp: Spread | None = None
    gain: Spread | None = None
    conductivity: Spread | None = None
    convection: Spread | None = None
