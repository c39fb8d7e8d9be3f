import numpy as np
import pytest

from soar_fenicsx.case.cameras import Studio
from soar_fenicsx.case.schema.camera import Camera


@pytest.fixture
def film(tmp_path):
    """Footage of a skin from cameras whose keys may hold arrays, which are saved as files."""
    files = iter(range(10_000))

    def saved(value):
        if isinstance(value, dict):
            return {key: saved(entry) for key, entry in value.items()}
        if not isinstance(value, np.ndarray):
            return value
        np.save(tmp_path / (name := f"frame{next(files)}.npy"), value)
        return name

    def run(skin, *cameras, unit="mm", around=None):
        studio, tables = Studio(tmp_path, skin, unit), [Camera(**saved(c)) for c in cameras]
        return studio.light(tables) if around is None else studio.thermal(tables, around)

    return run
