"""The keys of [[camera]]."""

from typing import Annotated

from pydantic import Field

from soar_fenicsx.case.schema.base import Number, Positive, Table

Vector = Annotated[list[Number], Field(min_length=3, max_length=3)]
Files = str | Annotated[list[str], Field(min_length=1)]
"""A file, a pattern, or a list of these."""


class Clock(Table):
    start: Number
    step: Positive


class Camera(Table):
    images: Files | Annotated[dict[str, Files], Field(min_length=1)]
    position: Vector | None = None
    look_at: Vector | None = None
    up: Vector | None = None
    pixel_size: Positive | None = None
    landmarks: str | None = None
    dark: Number | str | dict[str, Number | str] | None = None
    radiance_per_count: Positive | dict[str, Positive] | None = None
    unit: str | None = None
    times: list[Number] | Clock | None = None
