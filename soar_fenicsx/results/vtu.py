"""Write one VTK unstructured grid from all ranks at once, each its own piece."""

import binascii
import math
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np

from soar_fenicsx.parallel import on_root, together
from soar_fenicsx.results.record import VTU_END, VTU_START, Grid

_CELL_TYPES = {2: 3, 3: 5, 4: 10}
_TYPES = {name.lower(): name for name in ("Float64", "Float32", "Int64", "Int32", "UInt8")}


@dataclass(frozen=True)
class _Block:
    section: str
    name: str
    values: np.ndarray


def write_vtu(path: Path, piece: Grid, comm: MPI.Comm) -> None:
    """The cells of a piece refer to the points of all ranks, numbered rank by rank."""
    count, width = piece.cells.shape
    before = sum(comm.allgather(count)[: comm.rank])
    index = np.int32 if comm.allreduce(piece.cells.size) < 2**31 else np.int64
    blocks = [
        *(_Block("PointData", name, values) for name, values in piece.point_data.items()),
        *(_Block("CellData", name, values) for name, values in piece.cell_data.items()),
        _Block("Points", "points", np.pad(piece.points, ((0, 0), (0, 3 - piece.points.shape[1])))),
        _Block("Cells", "connectivity", piece.cells.astype(index).ravel()),
        _Block("Cells", "offsets", width * np.arange(before + 1, before + count + 1, dtype=index)),
        _Block("Cells", "types", np.full(count, _CELL_TYPES[width], dtype=np.uint8)),
    ]
    chunks, position = [], 0
    sizes = comm.allreduce(len(piece.points)), comm.allreduce(count)
    for markup, block in zip(_markup(blocks, *sizes), [*blocks, None], strict=True):
        chunks += [(position, markup)] if comm.rank == 0 else []
        position += len(markup)
        if block:
            offset, encoded, length = _encoded(block.values, comm)
            chunks.append((position + offset, encoded))
            position += length
    on_root(comm, lambda: path.write_bytes(b""))
    _write(path, chunks, comm)


def _write(path: Path, chunks: list[tuple[int, bytes]], comm: MPI.Comm) -> None:
    """The ranks of a machine write at once. Machines take turns, or NFS could lose shared pages."""
    machines = comm.allgather(MPI.Get_processor_name())
    for machine in dict.fromkeys(machines):
        with together(comm):
            if machine == machines[comm.rank]:
                with path.open("r+b") as file:
                    for offset, content in chunks:
                        file.seek(offset)
                        file.write(content)


def _encoded(values: np.ndarray, comm: MPI.Comm) -> tuple[int, bytes, int]:
    """This rank's part of an array in base64: its offset, its text, and the length of all.

    Raw appended data would be simpler, but meshio misreads them.
    """
    total, content = comm.allreduce(values.nbytes), np.ravel(values).view(np.uint8)
    header = total.to_bytes(8, "little") if comm.rank == 0 else b""
    earlier = comm.allgather((len(header) + len(content), (header + bytes(content[-2:]))[-2:]))
    earlier = earlier[: comm.rank]
    # Three bytes make four letters, so a rank leaves an incomplete group to the next.
    groups, spare = divmod(sum(size for size, _ in earlier), 3)
    tails = b"".join(tail for _, tail in earlier)
    own = memoryview(b"".join([tails[len(tails) - spare :], header, content.data]))
    own = own if comm.rank == comm.size - 1 else own[: len(own) // 3 * 3]
    return 4 * groups, binascii.b2a_base64(own, newline=False), 4 * math.ceil((total + 8) / 3)


def _markup(blocks: list[_Block], points: int, cells: int) -> list[bytes]:
    """The text before, between and after the arrays."""
    lines = [f'{VTU_START}NumberOfPoints="{points}" NumberOfCells="{cells}">']
    for section in dict.fromkeys(block.section for block in blocks):
        members = [block for block in blocks if block.section == section]
        shown = f' Scalars="{members[0].name}"' if section == "PointData" else ""
        components = ' NumberOfComponents="3"' if section == "Points" else ""
        lines.append(f"<{section}{shown}>")
        lines += [
            f'<DataArray type="{_TYPES[block.values.dtype.name]}" Name="{block.name}"{components} '
            'format="binary">\0</DataArray>'
            for block in members
        ]
        lines.append(f"</{section}>")
    return "\n".join([*lines, VTU_END]).encode().split(b"\0")
