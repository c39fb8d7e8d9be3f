"""The keys of the case file. Their meaning is in docs/case-file.md."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt

from soar_fenicsx.case.schema.base import Fraction, Number, Point, Positive, Quantity, Table, Tensor
from soar_fenicsx.case.schema.camera import Camera
from soar_fenicsx.case.schema.mesh import Mesh, Shape, Source
from soar_fenicsx.case.schema.model import Boundary, Model, Tissue, Uncertainty
from soar_fenicsx.case.schema.solver import Solver
from soar_fenicsx.case.schema.time import Time, Times

__all__ = ["Case", "Mesh", "Quantity", "Shape", "Solver", "Source", "Tensor", "Tissue"]


class Data(Table):
    file: str | Annotated[list[str], Field(min_length=1)] | None = None
    columns: str | Annotated[list[str], Field(min_length=1)] | None = None
    reference: Literal["mean"] | None = None
    noise: Fraction | None = None
    noise_floor: Fraction | None = None
    quantity: Literal["exitance", "fluence"] | None = None


class Output(Table):
    points: str | None = None


class Spot(Table):
    position: Point
    power: Number
    width: Positive | None = None


class Simulate(Table):
    source: Quantity | None = None
    spots: list[Spot] = []
    neumann: Number | str | None = None
    times: Times | None = None
    course: Number | str | None = None
    where: str | None = None
    noise: Fraction | None = None
    distribution: Literal["normal", "uniform"] = "normal"
    seed: NonNegativeInt = 0
    refine: Annotated[int, Field(ge=0, le=6)] = 1


class Case(Table):
    mesh: Mesh
    model: Model = Model()
    boundary: dict[str, Boundary] = {}
    uncertainty: Uncertainty = Uncertainty()
    source: Source = Source()
    time: Time | None = None
    data: Data = Data()
    camera: list[Camera] = []
    solver: Solver = Solver()
    output: Output = Output()
    simulate: Simulate = Simulate()

    @property
    def is_light(self) -> bool:
        return self.model.kind == "bioluminescence"

    @property
    def unit(self) -> str | None:
        return self.mesh.unit or ("mm" if self.is_light else None)
