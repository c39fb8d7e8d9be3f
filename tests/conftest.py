import os
import shutil
from pathlib import Path

from mpi4py import MPI  # noqa: F401 (the DOLFINx wheels find their MPI library only if it is loaded)

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases, the mouse atlas and other tools' meshes."""
    if "SOAR_TEST_DATA" not in os.environ:
        pytest.skip("SOAR_TEST_DATA does not name the folder of reference data")
    return Path(os.environ["SOAR_TEST_DATA"]).resolve()


@pytest.fixture(scope="session")
def example1(tmp_path_factory):
    """The folder of `soar example example1`. Copy it before changing it."""
    from soar_fenicsx import write_example

    write_example("example1", folder := tmp_path_factory.mktemp("example1"))
    return folder


@pytest.fixture
def case(example1, tmp_path):
    """A case file of one's own."""
    return shutil.copytree(example1, tmp_path / "case") / "case.toml"
