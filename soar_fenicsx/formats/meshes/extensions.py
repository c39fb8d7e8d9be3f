"""Which reader a file goes to, by its extension."""

from pathlib import Path

from soar_fenicsx.errors import InputError, suggest

# Modules of `readers`, imported on demand because some load large libraries.
FORMATS = {
    "msh": (".msh", ".msh2", ".msh22", ".msh4", ".msh41", ".gmsh"),
    "xdmf": (".xdmf", ".xmf"),
    "vtk": (".vtk", ".vtkhdf", ".vtm", *(f".{p}vt{kind}" for p in ("", "p") for kind in "upsri")),
    "exodus": (".exo", ".e", ".ex2", ".exii", ".g", ".gen"),
    "abaqus": (".inp",),
    "medit": (".mesh", ".meshb"),
    "nastran": (".bdf", ".nas", ".nastran", ".fem", ".dat"),
    "comsol": (".mphtxt",),
    "unv": (".unv",),
    "nodes": (".node", ".ele", ".elem"),
    "matlab": (".mat",),
    "images": (
        *(f"{ending}{packed}" for ending in (".nii", ".hdr", ".img") for packed in ("", ".gz")),
        *(".npy", ".mgh", ".mgz", ".nrrd", ".nhdr", ".mha", ".mhd", ".tif", ".tiff"),
    ),
    "surfaces": (".stl", ".obj", ".ply", ".off"),
    "cad": (".step", ".stp", ".iges", ".igs", ".brep"),
}
WITH_VOXELS = ("images", "matlab", "vtk")
# Known files that are not read, by what to do with them.
ADVICE = {
    "this is a Gmsh script, and scripts are never run. Mesh it with `gmsh -3` or `-2`.": (
        ".geo .geo_unrolled"
    ),
    "this holds only the arrays. Give the .xdmf file that goes with it.": (".h5 .hdf5"),
    "this holds only the voxels. Give the .mhd or .nhdr file that goes with it.": (".raw .zraw"),
    "this goes with a mesh. Give the .node file beside it.": (".face .edge .neigh .param .region"),
    "this lists the files of a series. Give one of them, or save one step as .vtu.": (
        ".pvd .series"
    ),
    "COMSOL's binary formats are not read. Export the mesh as .mphtxt.": (".mphbin .mph"),
    "this is compressed. Unpack it first, or save it unpacked.": (".gz .zip .bz2 .xz .7z .npz"),
    "this format is not read. Convert it, for example with `meshio convert FILE mesh.vtu`.": (
        ".xml .vol .su2 .ugrid .cgns .avs .ucd .tec .f3grid .mdpa .h5m .hmf .post .dato"
    ),
    "this format is not read. Export the mesh as Gmsh, VTU, UNV, Abaqus or Nastran.": (
        ".med .cdb .k .key .dyn .neu .cas .case .foam .plt .feb .frd .odb .cae .op2 .rst .cub .bp "
        ".rmed .grd .gmv .diff .p3d .poly .smesh"
    ),
    "this format is not read. Export the solid as STEP, or its surface as STL.": (
        ".sldprt .sldasm .x_t .x_b .sat .ipt .iam .prt .catpart .fcstd .f3d .3dm .dwg .dxf .3mf"
        " .amf .wrl .x3d .gltf .glb .fbx .dae .3ds .blend .gii .surf .scad"
    ),
    "this format is not read. Save the labels as NIfTI, NRRD or one TIFF stack.": (
        ".dcm .dicom .ima .am .mnc .gipl .mrc .vox .png .jpg .jpeg .bmp .jnii .bnii"
    ),
}


def format_of(path: Path) -> str:
    for name, endings in FORMATS.items():
        if path.name.lower().endswith(endings):
            return name
    known = [ending for endings in FORMATS.values() for ending in endings]
    unknown = f"the extension '{path.suffix}' is not a mesh format. {suggest(path.suffix, known)}"
    advice = (text for text, endings in ADVICE.items() if path.suffix.lower() in endings.split())
    raise InputError(next(advice, unknown))
