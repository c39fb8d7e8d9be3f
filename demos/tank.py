"""Electrical impedance tomography on measured data:  python demos/tank.py FOLDER -o OUT

∇·(eᵖ ∇u) = 0 in a round tank. Currents enter through electrodes, and voltages are read between
them. FOLDER holds electrodes.csv, injections.csv, measurements.csv and reference.csv (water only),
as for the Kuopio Tomography Challenge 2023. Every other table with the layout of reference.csv is
a target, and gives OUT/NAME.png: black for water, grey for resistive and white for conductive.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from matplotlib.image import imsave
from scipy import ndimage
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import Delaunay
from ufl import ds, dx, grad, inner

from soar_fenicsx import ParameterProblem, Result, reconstruct, simulate

PIXELS, RINGS = 256, 20  # across an image, and of nodes in the mesh
METAL = 1e3  # the conductance along an electrode, over that of the water
NOISE, NOISE_SHARE = 0.003, 0.015  # volts, and a share of the reference, in a change of a reading
FAINTEST, FOOT = 0.35, 0.3  # the lowest hill of p that is no ringing; the share where a hill ends
SMALLEST = 200  # pixels: a speck of under 7 mm in radius is an artefact of an electrode
comm = MPI.COMM_WORLD


def table(file: Path) -> np.ndarray:
    return np.genfromtxt(file, delimiter=",", skip_header=1, ndmin=2)[:, 1:]


def disk(edges: np.ndarray) -> mesh.Mesh:
    """The unit disk, with nodes at these angles of its rim and halfway between them."""
    edges = np.sort(edges % (2 * np.pi))
    rim = np.append(edges, edges + np.diff(edges, append=edges[0] + 2 * np.pi) / 2)
    rings = [k / RINGS * np.exp(2j * np.pi * np.arange(6 * k) / (6 * k)) for k in range(1, RINGS)]
    nodes = np.concatenate([[0], *rings, np.exp(1j * rim)])
    points = np.column_stack([nodes.real, nodes.imag])
    cells, shape = Delaunay(points).simplices, basix.ufl.element("P", "triangle", 1, shape=(2,))
    own = slice(None if comm.rank == 0 else 0)
    return mesh.create_mesh(comm, cells[own].astype(np.int64), ufl.Mesh(shape), points[own])


def tank(folder: Path) -> ParameterProblem:
    """In units of the tank's radius, with the water's conductivity fitted to the reference."""
    angles, widths = np.radians(table(folder / "electrodes.csv")[:, 2:4]).T
    body = disk(np.append(angles - widths / 2, angles + widths / 2))
    states, cells = fem.functionspace(body, ("P", 2)), fem.functionspace(body, ("DG", 0))
    u, v = fem.Function(states), ufl.TestFunction(states)
    p = fem.Function(fem.functionspace(body, ("P", 1)))
    x = cells.tabulate_dof_coordinates()
    covered = abs(np.angle((x[:, :1] + 1j * x[:, 1:2]) * np.exp(-1j * angles))) < widths / 2

    def on_electrodes(totals: np.ndarray) -> fem.Function:
        """On the rim: each electrode's total, spread over its width."""
        density = fem.Function(cells)
        density.x.array[:] = covered @ (totals / widths)
        return density

    # An electrode is a strip of metal, along which u hardly varies.
    along = ufl.perp(ufl.FacetNormal(body))
    metal = METAL * on_electrodes(widths**2) * inner(inner(grad(u), along), inner(grad(v), along))
    water = fem.Constant(body, u.dtype.type(1))
    form = water * (ufl.exp(p) * inner(grad(u), grad(v)) * dx + metal * ds)
    centre = fem.locate_dofs_geometrical(states, lambda x: np.hypot(x[0], x[1]) < 1e-9)
    problem = ParameterProblem(
        [form - inner(on_electrodes(row), v) * ds for row in table(folder / "injections.csv")],
        u,
        p,
        functionals=[on_electrodes(row) * u * ds for row in table(folder / "measurements.csv")],
        values=0.0,
        bcs=[fem.dirichletbc(u.dtype.type(0), centre, states)],
    )
    computed, reference = simulate(problem, 0.0), table(folder / "reference.csv")
    water.value = np.nansum(computed * reference) / np.nansum(reference**2)
    sigma = np.hypot(NOISE, NOISE_SHARE * reference)
    return problem.with_data(reference, reference=reference, sigma=sigma)


def image(result: Result) -> np.ndarray:
    """p in pixels, with the first row at the top; zero outside the tank."""
    space = result.source.function_space
    own = np.column_stack([space.tabulate_dof_coordinates()[:, :2], result.source.x.array.real])
    nodes = np.vstack(comm.allgather(own[: space.dofmap.index_map.size_local]))
    centres = (2 * np.arange(PIXELS) + 1) / PIXELS - 1
    return LinearNDInterpolator(nodes[:, :2], nodes[:, 2], 0.0)(*np.meshgrid(centres, -centres))


def climbed(height: np.ndarray) -> np.ndarray:
    """The summit that each pixel leads to, in strides that pass over small dips."""
    order = height.argsort(axis=None)
    ends = order[
        ndimage.maximum_filter(order.argsort().reshape(height.shape), PIXELS // 12)
    ].ravel()
    while (ends != ends[ends]).any():
        ends = ends[ends]
    return ends


def labels(p: np.ndarray) -> np.ndarray:
    """Each hill or hollow becomes the piece of metal (2) or plastic (1) that has its effect.

    A disk of contrast eᵖ disturbs a current as a perfect one of tanh(p/2) times its area does.
    """
    found, change = np.zeros(p.shape), p - np.median(p[p != 0] if p.any() else p)
    for label, height in ((1, -change), (2, change)):
        summits, height = climbed(height * (p != 0)), height.ravel()
        for summit in np.unique(summits[height[summits] > FAINTEST]):
            pixels = np.flatnonzero((summits == summit) & (height > FOOT * height[summit]))
            if (area := int(np.tanh(height[pixels] / 2).sum())) >= SMALLEST:
                found.flat[pixels[height[pixels].argsort()[-area:]]] = label
    return found


def layout(file: Path) -> tuple[bytes, int]:
    """The heading and the number of rows."""
    heading, *rows = file.read_bytes().strip().splitlines() or [b""]
    return heading, len(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Find the shapes in a water tank.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("-o", "--output", type=Path, default=Path("out/tank"))
    folder, output = vars(parser.parse_args()).values()
    if not (reference := folder / "reference.csv").is_file():
        parser.error(f"{folder} has no reference.csv")
    problem = tank(folder)
    output.mkdir(parents=True, exist_ok=True)
    for file in sorted(folder.glob("*.csv")):
        if file != reference and layout(file) == layout(reference):
            result = reconstruct(problem.with_data(table(file)), source_space="TV")
            found = labels(image(result))
            if comm.rank == 0:
                imsave(output / f"{file.stem}.png", found, vmin=0, vmax=2, cmap="gray")
                print(f"{file.stem}: {result.pde_solves} solves, misfit {result.misfit:.1%}")
