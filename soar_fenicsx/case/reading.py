"""Read a case file and its `--set` overrides, and name any mistake in them."""

import glob
import re
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from soar_fenicsx.case.patterns import matching_files
from soar_fenicsx.case.schema import Case
from soar_fenicsx.errors import InputError, suggest
from soar_fenicsx.formats.text import read_text

_LARGEST_FILE = 4 * 2**20


def read_case(path: Path, overrides: Sequence[str] = ()) -> Case:
    try:
        tables = tomllib.loads(read_text(path, _LARGEST_FILE))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error
    for override in overrides:
        _set(tables, override)
    try:
        return Case.model_validate(tables)
    except ValidationError as error:
        raise InputError(f"{path}: {_explain(error, tables)}") from error


def data_files(case: Case, folder: Path) -> list[Path]:
    """The files that `data.file` names, with the matches of each pattern in natural order."""
    if case.data.file is None:
        raise InputError("data.file is missing: it names the table of measurements.")
    names = [case.data.file] if isinstance(case.data.file, str) else case.data.file
    return [file for name in names for file in matching_files("data.file", name, folder)]


def names_many_files(case: Case, folder: Path) -> bool:
    """Whether `data.file` is a list or a pattern, however few files that makes."""
    name = case.data.file
    if not isinstance(name, str):
        return name is not None
    return glob.has_magic(name) and not (folder / name).exists()


def _set(tables: dict[str, Any], override: str) -> None:
    key, equals, text = override.partition("=")
    *path, name = (part.strip().strip("\"'") for part in key.split("."))
    if not equals or not path:
        raise InputError(f"--set takes table.key=VALUE, as in solver.step=10, not '{override}'.")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        value = text
    if (path, name) == (["data"], "file"):  # A table takes the place of the frames.
        tables.pop("camera", None)
    for table in _tables_at(tables, path):
        table[name] = value


def _tables_at(table: Any, path: Sequence[str]) -> list[dict[str, Any]]:
    """Of a list of tables, the one that a number from 1 names, or else all."""
    if isinstance(table, list):
        if not (path and path[0].isdigit()):
            return [found for each in table for found in _tables_at(each, path)]
        if not 1 <= int(path[0]) <= len(table):
            raise InputError(f"--set names number {path[0]} of a list of {len(table)}.")
        return _tables_at(table[int(path[0]) - 1], path[1:])
    if not path:
        return [table]
    inner = table.get(path[0])
    if not all(
        isinstance(each, dict) for each in (inner if isinstance(inner, list) and inner else [inner])
    ):
        table[path[0]] = {}
    return _tables_at(table[path[0]], path[1:])


def _explain(error: ValidationError, tables: dict[str, Any]) -> str:
    """One mistake: an unknown key before all else, as it often explains a missing one."""
    located = [(_path(detail["loc"], tables, detail["type"]), detail) for detail in error.errors()]
    path, detail = max(
        located, key=lambda pair: (pair[1]["type"] == "extra_forbidden", len(pair[0]))
    )
    key = ".".join(map(str, path))
    if detail["type"] == "extra_forbidden":
        name, valid = str(path[-1]), _fields(Case, path[:-1])
        homes = [table for table in Case.model_fields if name in _fields(Case, [table])]
        return f"unknown key {key}. " + (
            f"It belongs in [{homes[0]}]." if homes else suggest(name, valid)
        )
    if detail["type"] == "missing":
        return f"{key} is missing."
    if detail["type"] == "literal_error":
        valid = re.findall(r"'([^']*)'", detail["ctx"]["expected"])
        return f"{key} cannot be {detail['input']!r}. {suggest(str(detail['input']), valid)}"
    wishes = [d["msg"].removeprefix("Input should be ") for p, d in located if p == path]
    wishes = [
        re.sub(r"a valid |( or instance of \w+)", lambda m: "" if m[1] else "a ", w) for w in wishes
    ]
    ranges = [wish for wish in wishes if not wish.startswith("a ") or "finite" in wish]
    wish = " or ".join(dict.fromkeys(ranges or wishes)).replace("dictionary", "table")
    wish = wish.replace("a integer", "an integer")
    return f"{key} should be {wish}, but is {detail['input']!r:.80}."


def _path(location: Sequence[str | int], value: Any, kind: str) -> list[str | int]:
    """The keys in a location, without the names of types that pydantic puts between them."""
    path = []
    for part in location:
        if (isinstance(value, dict) and part in value) or (
            isinstance(value, list) and isinstance(part, int)
        ):
            path.append(part)
            value = value[part]  # type: ignore[index]
    return [*path, location[-1]] if kind == "missing" else path


def _fields(model: type[BaseModel], path: Sequence[str | int]) -> list[str]:
    """The keys of the table at a path. Names of regions and places in lists are stepped over."""
    for part in path:
        if part in model.model_fields:
            model = next(_models(model.model_fields[str(part)].annotation), model)
    return list(model.model_fields)


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models(argument)
