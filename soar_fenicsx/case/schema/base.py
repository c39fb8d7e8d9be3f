"""The kinds of value that the keys of the case file take."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

Number = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Point = Annotated[list[Number], Field(min_length=2, max_length=3)]
Quantity = Number | str | dict[str, Number | str]
"""A number, a formula, or a table of these by region."""
Entries = list[Number | str] | list[list[Number | str]]
Tensor = Number | str | Entries | dict[str, Number | str | Entries]
"""A quantity, a diagonal or a matrix, or a table of these by region."""
ByBand = Number | dict[str, Number]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    def given(self, *names: str) -> dict[str, Any]:
        """Those of the keys that have a value."""
        return {name: value for name in names if (value := getattr(self, name)) is not None}
