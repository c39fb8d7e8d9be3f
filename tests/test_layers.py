"""The one-way flow of imports, and the public names."""

from graphlib import TopologicalSorter
from pathlib import Path

import grimp
from importlinter.cli import lint_imports

import soar_fenicsx


def test_layers():
    assert lint_imports(str(Path(__file__).parents[1] / "pyproject.toml"), no_cache=True) == 0


def test_no_module_imports_itself_by_any_path():
    graph = grimp.build_graph("soar_fenicsx", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)


def test_every_public_name_is_there_and_in_the_manual():
    manual = (Path(__file__).parents[1] / "docs/api.md").read_text()
    for name in soar_fenicsx.__all__:
        assert getattr(soar_fenicsx, name).__doc__ and name in manual, name
