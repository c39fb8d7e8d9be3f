import pytest
from rods import rod_of


@pytest.fixture(scope="session")
def rod():
    return rod_of()
