"""Run under MPI: load each mesh that a JSON file lists, and print what the ranks hold."""

import json
import sys
import warnings
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np

from soar_fenicsx.case import distribution as distribute
from soar_fenicsx.errors import InputError

comm = MPI.COMM_WORLD


def write_with_dolfinx(path):
    """The samples' box, with cell and facet tags in grids of their own."""
    mesh = dolfinx.mesh.create_box(comm, [(0, 0, 0), (2, 1, 1)], (4, 2, 2))
    mesh.topology.create_connectivity(2, 3)
    with dolfinx.io.XDMFFile(comm, path, "w") as file:
        file.write_mesh(mesh)
        for dim, marker in ((3, lambda x: x[0] < 1.01), (2, lambda x: x[0] < 0.01)):
            found = dolfinx.mesh.locate_entities(mesh, dim, marker)
            tags = dolfinx.mesh.meshtags(mesh, dim, found, np.full_like(found, dim))
            tags.name = f"tags{dim}"
            file.write_meshtags(tags, mesh.geometry)


def located(mesh, dim, entities, labels):
    """Labels beside the midpoints of their entities, from all ranks."""
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    midpoints = dolfinx.mesh.compute_midpoints(mesh, dim, entities).round(9)
    return sorted(set(comm.allreduce(list(map(tuple, np.c_[labels, midpoints].tolist())))))


def summary(path, tags):
    loaded = distribute.load_mesh(comm, path, tags=tags)
    mesh, dim, optics = loaded.mesh, loaded.mesh.topology.dim, loaded.node_optics
    cells = np.arange(len(loaded.cell_labels), dtype=np.int32)
    return {
        "cells": located(mesh, dim, cells, loaded.cell_labels),
        "facets": located(mesh, dim - 1, loaded.facets, loaded.facet_labels),
        "groups": repr((loaded.regions, loaded.boundaries)),
        "shares": comm.allgather(len(cells)),
        "optics": optics is not None and comm.allgather(bool((optics == mesh.geometry.x).all())),
    }


def report(path, tags):
    serial, read_mesh = [], distribute.read_mesh
    distribute.read_mesh = lambda *args, **options: serial.append(1) or read_mesh(*args, **options)
    with warnings.catch_warnings(record=True, action="always") as notes:
        try:
            found = summary(path, tags)
        except InputError as error:
            found = {"errors": comm.allgather(str(error))}
    distribute.read_mesh = read_mesh
    return found | {"serial": bool(serial), "notes": [str(note.message) for note in notes]}


if __name__ == "__main__":
    jobs = json.loads(Path(sys.argv[1]).read_text())
    write_with_dolfinx(jobs["dolfinx"][0])
    reports = {name: report(*job) for name, job in jobs.items()}
    if comm.rank == 0:
        print(json.dumps(reports))
