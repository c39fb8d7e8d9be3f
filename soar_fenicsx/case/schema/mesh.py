"""The keys of [mesh] and [source]."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from soar_fenicsx.case.schema.base import Point, Positive, Table

Unit = Annotated[
    Literal["mm", "cm", "m", "um", "in"],
    BeforeValidator(lambda unit: "um" if unit in ("µm", "μm") else unit),
]


class Sphere(Table):
    centre: Point
    radius: Positive


class Box(Table):
    lower: Point
    upper: Point


class Ellipsoid(Table):
    centre: Point
    radii: Annotated[list[Positive], Field(min_length=2, max_length=3)]


class Cylinder(Table):
    start: Point
    end: Point
    radius: Positive


class Shape(Table):
    file: str | None = None
    sphere: Sphere | None = None
    box: Box | None = None
    ellipsoid: Ellipsoid | None = None
    cylinder: Cylinder | None = None


class Mesh(Shape):
    tags: str | None = None
    voxel_size: Positive | list[Positive] | None = None
    regions: dict[str, Shape] = {}
    size: Positive | None = None
    unit: Unit | None = None


class Source(Table):
    regions: list[str | int] | str | int | None = None
    box: Box | None = None
    sphere: Sphere | None = None
