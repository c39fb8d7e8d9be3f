"""The keys of readings in time."""

from typing import Annotated, Literal

from pydantic import Field

from soar_fenicsx.case.schema.base import Number, Positive, Table


class Time(Table):
    unknown: Literal["source", "course", "initial"] | None = None
    course: Number | str | None = None


class EvenTimes(Table):
    start: Number | None = None
    step: Positive
    end: Positive


Times = Annotated[list[Number], Field(min_length=1)] | EvenTimes
