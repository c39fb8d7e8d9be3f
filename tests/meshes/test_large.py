"""Memory, not a fixed size, limits a mesh that is read in parallel. What cannot fit is not read."""

from mpi4py import MPI

import h5py
import pytest
from launch import python, soar, soar_here

from soar_fenicsx.case import schema
from soar_fenicsx.case.distribution import load_mesh
from soar_fenicsx.case.mesh import case_mesh
from soar_fenicsx.case.study import Study
from soar_fenicsx.errors import InputError
from soar_fenicsx.formats.meshes import limits, read_mesh, shapes
from soar_fenicsx.runtime import memory

pytestmark = pytest.mark.usefixtures("scripts_here")

NODES = 2_000_000_000
XDMF = f"""<Xdmf Version="3.0"><Domain><Grid>
<Topology TopologyType="Tetrahedron">
<DataItem Dimensions="{6 * NODES} 4" Format="HDF">m.h5:/cells</DataItem></Topology>
<Geometry><DataItem Dimensions="{NODES} 3" Format="HDF">m.h5:/points</DataItem></Geometry>
</Grid></Domain></Xdmf>"""
LIMITED = """
import sys
from mpi4py import MPI
from soar_fenicsx.formats.meshes import limits
limits.MAX_CELLS, limits.MAX_BYTES = 200, 4000
from soar_fenicsx.case.distribution import load_mesh
cells = load_mesh(MPI.COMM_WORLD, sys.argv[1]).mesh.topology.index_map(3).size_global
if counts := MPI.COMM_WORLD.gather(cells):  # What two ranks print can interleave.
    print(*counts)
"""


@pytest.fixture
def enormous(tmp_path):
    """Datasets that were never written take no room on disk."""
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file.create_dataset("cells", (6 * NODES, 4), "i8", chunks=True)
        file.create_dataset("points", (NODES, 3), "f8", chunks=True)
    (tmp_path / "m.xdmf").write_text(XDMF)
    return tmp_path / "m.xdmf"


@pytest.mark.parametrize("ranks", [1, 2])
def test_too_large_for_the_memory_is_seen_from_the_header(enormous, ranks):
    (enormous.parent / "d.csv").write_text("x,y,z,g1\n0,0,0,1\n1,0,0,1\n")
    (case := enormous.parent / "case.toml").write_text('mesh.file="m.xdmf"\ndata.file="d.csv"')
    run = soar("check", case, ranks=ranks) if ranks > 1 else soar_here("check", case)
    assert run.returncode == 2
    assert run.stderr.count("A mesh of 2,000,000,000 nodes needs about 8,000 GB of memory") == 1


def test_one_process_does_not_read_past_its_limit(enormous):
    with pytest.raises(InputError, match="in one process are more than the limit"):
        read_mesh(enormous)


def test_the_limits_hold_for_each_rank(samples, tmp_path, monkeypatch):
    path = samples.write(tmp_path / "m.xdmf", *samples.tetrahedra(3))
    assert path.with_suffix(".h5").stat().st_size > 4000
    assert python("-c", LIMITED, path, ranks=2).stdout.split() == ["324", "324"]
    monkeypatch.setattr("soar_fenicsx.formats.meshes.readers.xdmf_file.MAX_BYTES", 4000)
    with pytest.raises(InputError, match="more than the limit"):
        load_mesh(MPI.COMM_SELF, path)


def test_a_large_hdf5_file_may_hold_a_small_mesh(samples, tmp_path):
    path = samples.write(tmp_path / "m.xdmf", *samples.tetrahedra(3))
    with path.with_suffix(".h5").open("r+b") as sparse:
        sparse.truncate(limits.MAX_BYTES + 1)
    assert len(read_mesh(path).cells) == 324


def test_other_meshes_are_refused_before_dolfinx_or_gmsh_work(samples, tmp_path, monkeypatch):
    path = samples.write(tmp_path / "m.vtu", *samples.tetrahedra(3))
    monkeypatch.setattr(memory, "available_memory", lambda _: 1e5)
    with pytest.raises(InputError, match="A mesh of 112 nodes needs"):
        load_mesh(MPI.COMM_SELF, path)
    table = schema.Mesh(box={"lower": [0, 0, 0], "upper": [1, 1, 1]}, size=0.005)
    with pytest.raises(InputError, match=r"Raise mesh\.size"):
        case_mesh(table, tmp_path, MPI.COMM_SELF)


@pytest.mark.parametrize("name", ["m.xdmf", "m.vtu"])
def test_a_forced_factorization_is_refused_with_the_mesh(samples, tmp_path, monkeypatch, name):
    samples.write(tmp_path / name, *samples.tetrahedra(12))
    (case := tmp_path / "case.toml").write_text(f'[mesh]\nfile = "{name}"\n[data]\nfile = "d.csv"')
    monkeypatch.setattr(memory, "available_memory", lambda _: 2e7)

    def mesh(*overrides, solving=True):
        overrides = ["solver.linear_solver=direct", *overrides]
        return Study(case, overrides, MPI.COMM_SELF, solving=solving).geometry

    assert mesh(solving=False) and mesh("solver.formulation=boundary")
    monkeypatch.setattr("dolfinx.mesh.create_mesh", None)
    with pytest.raises(InputError, match=r"Factorizing a matrix of .* needs about"):
        mesh()


@pytest.mark.parametrize("dimension, size", [(2, 0.03), (3, 0.08)])
def test_the_nodes_of_a_shape_are_foreseen(dimension, size):
    body = shapes.Ball((0,) * dimension, 1)
    nodes = len(shapes.mesh_shape(body, {}, size).points)
    assert shapes.expected_nodes(body, size) == (pytest.approx(nodes, rel=0.25), dimension)
