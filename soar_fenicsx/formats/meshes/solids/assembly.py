"""Mesh a body and its regions, each a shape, a CAD solid or a closed surface."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from soar_fenicsx.errors import InputError, warn

from ..arrays import Indices, scale
from ..raw import Block, Kind, RawMesh
from ..readers.cad import Cad
from ..scripts import ScriptError, run_script
from ..shapes import BACKGROUND, Shape, edge_length, solid_of
from .filling import FINEST, ROUND, Skin, fill, nesting
from .surface import Shell, place, shells_of

CELLS = 110_000  # without a size: some 25,000 nodes, which keep linear elements within a per cent

type Part = Shape | Cad | Closed
type Names = Sequence[str | None]


@dataclass(frozen=True, eq=False)
class Closed:
    """The shells of a surface, and its names for patches and, by shell, for solids."""

    shells: list[Shell]
    patches: Mapping[int, str]
    solids: Names
    filled: list[bool]
    volume: float

    @classmethod
    def of(cls, raw: RawMesh, surface: bool) -> "Closed":
        """A tag that is a whole shell's names the solid, and any other a patch of its surface."""
        flat = raw.points.shape[1] < 3 or (len(raw.points) and not np.ptp(raw.points, axis=0).all())
        if (flat and not surface) or any(b.kind.dim == 3 and len(b.nodes) for b in raw.blocks):
            raise InputError(
                "this is a mesh already. mesh.size and mesh.regions describe a body to be meshed, "
                "but mesh.file is given too, and is no closed surface or CAD solid."
            )
        shells = shells_of(raw)
        tags = [np.unique(shell.patches).tolist() for shell in shells]
        names = {tag: name for (dim, tag), name in raw.names.items() if dim == 2}
        names = names if len({tag for own in tags for tag in own}) > 1 else {}  # the file's title
        solids = [names.get(own[0]) if len(own) == 1 else None for own in tags]
        patches = {tag: names[tag] for own in tags if len(own) > 1 for tag in own if tag in names}
        return cls.nested(shells, patches, solids)

    @classmethod
    def nested(cls, shells: list[Shell], patches: Mapping[int, str], solids: Names) -> "Closed":
        """A shell in another is a cavity, unless it is a solid of its own that faces outwards."""
        parents = nesting(shells, [f"part {k + 1}" for k in range(len(shells))])
        filled, volume = [True] * len(shells), 0.0
        for k in sorted(range(len(shells)), key=lambda k: -abs(shells[k].volume)):
            parent = parents[k]
            if parent is not None and filled[parent]:
                filled[k] = _is_inclusion(shells[k], shells[parent])
                volume -= abs(shells[k].volume)
            volume += abs(shells[k].volume) * filled[k]
        return cls(shells, patches, solids, filled, volume)


def _is_inclusion(inner: Shell, outer: Shell) -> bool:
    alike, apart = inner.volume * outer.volume > 0, inner.patches[0] not in outer.patches
    if alike and not apart:
        warn(
            f"The closed surface through {place(inner.corners[0, 0])} lies inside another and is "
            "taken as a cavity, though it faces outwards. If it is a region, give it a file of "
            "its own, as `regions.NAME.file`."
        )
    return alike and apart


def _lineage(parents: Sequence[int | None], shell: int | None) -> list[int]:
    """The shell and those round it, from the inside out."""
    return [] if shell is None else [shell, *_lineage(parents, parents[shell])]


def mesh_parts(
    body: Part, regions: Mapping[str, Part], size: float | None, unit: str | None
) -> RawMesh:
    if BACKGROUND in regions:
        raise InputError(f"No region can be named '{BACKGROUND}': that is the rest of the body.")
    parts = [body, *regions.values()]
    stated = next((part.unit for part in parts if isinstance(part, Cad) and part.unit), None)
    unit = stated and (unit or stated)
    size = edge_length(_volume(body, unit), 3, size, CELLS)
    made = None if any(isinstance(part, Closed) for part in parts) else _mesh_cad(parts, size, unit)
    solids: Sequence[str | None]
    solids, faces = (body.solids, body.faces) if isinstance(body, Cad) else ([None], [])
    if made is None:
        closed = [_closed(part, size, unit) for part in parts]
        made, solids, patches = _mesh_closed(closed, ["the body", *map(repr, regions)], size)
        if isinstance(body, Closed):
            faces = [body.patches.get(patch) for patch in patches.tolist()]
        else:  # a solid's faces keep the numbers that they have without surfaces in it
            numbers = np.r_[patches, -1]
            made |= {key: numbers.take(made[key], mode="clip") for key in ("faces", "outer")}
    cells, names = _regions(made, solids, list(regions))
    facets, face_names = _boundaries(made, faces)
    return RawMesh(made["points"], cells + facets, names | face_names, unit=unit)


def _volume(body: Part, unit: str | None) -> float:
    if isinstance(body, Cad):
        return body.volume * scale("mm", unit) ** 3
    return body.volume if isinstance(body, Closed) else solid_of(body, "The body", 3).measure


def _for_gmsh(part: Any, unit: str | None) -> object:
    if isinstance(part, Cad):
        return part.file
    return solid_of(part, "A shape beside a file", 3).normalised(np.zeros(3), scale("mm", unit))


def _run(function: str, size: float, unit: str | None, **job: object) -> Any:
    size /= scale("mm", unit)
    options = {
        "MeshSizeFromCurvature": ROUND,
        "MeshSizeMin": FINEST * size,
        "OptimizeThreshold": 0.4,
    }
    return run_script("mesh_solids", function, size=size, **options, **job)


def _mesh_cad(parts: Sequence[Part], size: float, unit: str | None) -> dict[str, Any] | None:
    """Nothing where Gmsh fails, as it does at the tip of a cone: the surfaces are remeshed then."""
    try:
        made = _run("mesh_cad", size, unit, parts=[_for_gmsh(part, unit) for part in parts])
    except ScriptError:
        return None
    return made | {"points": made["points"] * scale("mm", unit)}


def _closed(part: Part, size: float, unit: str | None) -> Closed:
    """A solid that is to be meshed together with surfaces becomes one."""
    if isinstance(part, Closed):
        return part
    shells, solids = [], []
    names = part.solids if isinstance(part, Cad) else [None]
    try:
        skins = _run("tessellate", size, unit, part=_for_gmsh(part, unit))
    except ScriptError as error:
        raise InputError(f"Gmsh could not mesh the solids ({error}). Try another `size`.") from None
    for name, (corners, tags) in zip(names, skins, strict=True):
        points = corners.reshape(-1, 3) * scale("mm", unit)
        block = Block(Kind.TRIANGLE, np.arange(len(points)).reshape(-1, 3), tags)
        outer, *cavities = shells_of(RawMesh(points, [block]))
        shells += [outer.facing(1), *(cavity.facing(-1) for cavity in cavities)]
        solids += [name] * (1 + len(cavities))
    return Closed.nested(shells, {}, solids)


def _mesh_closed(
    parts: Sequence[Closed], names: Sequence[str], size: float
) -> tuple[dict[str, Any], Names, Indices]:
    """The mesh as `mesh_cad` gives it, the names of the body's solids and its faces' patches."""
    body, shells = parts[0], [shell for part in parts for shell in part.shells]
    source = [k for k, part in enumerate(parts) for _ in part.shells]
    filled = [own for part in parts for own in part.filled]
    parents = nesting(shells, [names[k] for k in source])
    solids = [k for k in range(len(body.shells)) if filled[k]]
    skin = Skin.of(shells)
    walls, owners = [set(faces) for faces in skin.members], {}
    for shell, parent in enumerate(parents):
        if parent is not None:
            walls[parent] ^= skin.members[shell]
        innermost = {source[k]: k for k in reversed(_lineage(parents, shell))}
        if 0 in innermost and filled[innermost[0]]:
            round_it = (source[k] for k in _lineage(parents, shell))
            region = next((part for part in round_it if part and filled[innermost[part]]), 0)
            owners[shell] = len(solids) + region - 1 if region else solids.index(innermost[0])
    owners = {shell: owner for shell, owner in owners.items() if walls[shell]}
    made = fill(skin, [walls[shell] for shell in owners], size)
    made["owners"] = np.array(list(owners.values()))[made["owners"]]
    sides = np.bincount([face for shell in owners for face in walls[shell]])
    made["outer"] = np.flatnonzero(sides == 1)
    count = 1 + max(max(faces) for faces in skin.members[: len(body.shells)])
    return made, [body.solids[k] for k in solids], skin.patches[:count]


def _regions(
    made: Mapping[str, Any], solids: Names, regions: list[str]
) -> tuple[list[Block], dict[tuple[int, int], str]]:
    """Several solids keep the tags that they have alone; one follows its regions, like a shape."""
    for owner, name in enumerate(regions, len(solids)):
        if owner not in made["owners"]:
            raise InputError(f"the region '{name}' lies outside the body or under other regions.")
    if len(solids) == 1 and regions:
        tags = np.where(made["owners"] == 0, len(regions) + 1, made["owners"])
        return _named(Kind.TETRAHEDRON, made["cells"], tags, [*regions, BACKGROUND])
    return _named(Kind.TETRAHEDRON, made["cells"], made["owners"] + 1, [*solids, *regions])


def _boundaries(
    made: Mapping[str, Any], faces: Names
) -> tuple[list[Block], dict[tuple[int, int], str]]:
    """Faces inside the body are tagged only if they have a name."""
    kept = np.isin(made["faces"], [*made["outer"], *(k for k, name in enumerate(faces) if name)])
    kept &= made["faces"] >= 0
    return _named(Kind.TRIANGLE, made["triangles"][kept], made["faces"][kept] + 1, faces)


def _named(
    kind: Kind, nodes: np.ndarray, tags: np.ndarray, names: Names
) -> tuple[list[Block], dict[tuple[int, int], str]]:
    """A name that several tags bear becomes one more group, which holds them all."""
    blocks, single = [Block(kind, nodes, tags)], {}
    for name in filter(None, dict.fromkeys(names)):
        own = [tag for tag, other in enumerate(names, 1) if other == name]
        if len(own) == 1:
            single[kind.dim, own[0]] = name
        else:
            blocks.append(Block(kind, nodes[np.isin(tags, own)], name))
    return blocks, single
