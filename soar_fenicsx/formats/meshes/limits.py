"""Sizes past which a mesh is refused before the work begins."""

from pathlib import Path

from soar_fenicsx.errors import InputError

MAX_BYTES = 4 * 2**30
MAX_CELLS = 50_000_000
MAX_VOXELS = 1024**3
MAX_GROUPS = 100_000
MAX_INCLUDES = 1000
LFS_POINTER = b"version https://git-lfs"


def check_count(count: float, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{count:,.0f} {what} are more than the limit of {limit:,}.")


def check_file(path: Path, *, any_size: bool = False) -> Path:
    """Refuse what is missing, empty, too large, or a pipe or device that might never end."""
    if not path.is_file():
        raise InputError(f"'{path.name}' {'is not a file' if path.exists() else 'does not exist'}.")
    if path.stat().st_size == 0:
        raise InputError(f"'{path.name}' is empty.")
    with path.open("rb") as file:
        if file.read(len(LFS_POINTER)) == LFS_POINTER:
            raise InputError(f"'{path.name}' is a Git LFS pointer. Fetch it with git lfs pull.")
    if not any_size:
        check_count(path.stat().st_size, MAX_BYTES, f"bytes in '{path.name}'")
    return path
