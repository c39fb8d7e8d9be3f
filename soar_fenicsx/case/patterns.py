"""Names of files that may be patterns."""

import glob
import re
from pathlib import Path

from soar_fenicsx.errors import InputError


def matching_files(key: str, name: str, folder: Path) -> list[Path]:
    """The file of that name, or else the matches of the pattern in natural order."""
    if (folder / name).exists() or not glob.has_magic(name):
        return [folder / name]
    if not (matches := glob.glob(name, root_dir=folder)):  # noqa: PTH207 (it may be absolute)
        raise InputError(f"{key}: no file matches {folder / name}.")
    return [folder / match for match in sorted(matches, key=_natural)]


def _natural(name: str) -> list[str | int]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name))]
