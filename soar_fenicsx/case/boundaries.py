"""The [boundary.NAME] tables of a case."""

from typing import Any

from soar_fenicsx.case import schema
from soar_fenicsx.case.geometry import Geometry
from soar_fenicsx.errors import InputError, naming
from soar_fenicsx.formats.formula import Formula
from soar_fenicsx.formats.meshes import find_group
from soar_fenicsx.pde.conditions import BoundaryCondition, Part, Tags


def part(geometry: Geometry, name: str) -> Part:
    """The facets that a name or a tag stands for."""
    groups = geometry.loaded.boundaries
    if name == "default" and not any(group.name == name for group in groups):
        return "default"
    try:
        return Tags(name, tuple(find_group(groups, name, "boundary").labels))
    except InputError as error:
        raise InputError(f"boundary.{name}: {error} `default` serves all the rest.") from error


def boundary_arguments(case: schema.Case, geometry: Geometry) -> dict[str, Any]:
    """`boundaries` and `facet_tags`."""
    conditions = {}
    for name, table in case.boundary.items():
        with naming(f"boundary.{name}"):
            stated = table.model_dump(exclude_none=True).items()
            values: dict[str, Any] = {k: Formula(v) if isinstance(v, str) else v for k, v in stated}
            condition = BoundaryCondition(**values)
        conditions[part(geometry, name)] = condition
    tagged = any(key != "default" for key in conditions)
    return {"boundaries": conditions} | ({"facet_tags": geometry.facet_tags()} if tagged else {})
