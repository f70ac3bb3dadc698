"""No file takes part in a circle of imports, and a class's name tells which class it is."""

import ast
import graphlib
from collections import defaultdict
from pathlib import Path

import grimp
import pytest

ROOT = Path(__file__).parents[1]
SOURCE = ["analysis", "app", "data", "inference", "models", "runtime", "tasks"]


def import_circle(package):
    """The modules on one circle of imports, wherever in a file they stand, or [] if none is."""
    graph = grimp.build_graph(package, exclude_type_checking_imports=False, cache_dir=None)
    imports = {
        module: graph.find_modules_directly_imported_by(module) - {module}
        for module in sorted(graph.modules)
    }
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return []


def shared_class_names(files):
    """Each name that several classes have, with their files."""
    homes = defaultdict(list)
    for file in files:
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(str(file))
    return {name: found for name, found in homes.items() if len(found) > 1}


def test_no_files_import_each_other_in_a_circle():
    circle = import_circle("mixgram")
    assert not circle, " imports ".join(circle)


@pytest.mark.parametrize(
    "way_back",
    [
        "import circular.first",
        "from .. import first",
        "def late():\n    from circular.first import name",
        "class Late:\n    def method(self):\n        from circular import first",
        "from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n    from circular.first import name",
    ],
    ids=["at the top", "relative", "in a function", "in a method", "for type checking"],
)
def test_a_planted_circle_is_caught(way_back, tmp_path, monkeypatch):
    package = tmp_path / "circular"
    (package / "inner").mkdir(parents=True)
    for folder in (package, package / "inner"):
        (folder / "__init__.py").touch()
    (package / "first.py").write_text("import circular.second\nname = 1")
    (package / "second.py").write_text("import circular.inner.third")
    (package / "inner" / "third.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    assert import_circle("circular") == []

    (package / "inner" / "third.py").write_text(way_back)
    circle = {"circular.first", "circular.second", "circular.inner.third"}
    assert set(import_circle("circular")) == circle


def test_no_two_classes_share_a_name():
    files = [file for folder in SOURCE for file in sorted((ROOT / folder).rglob("*.py"))]
    assert shared_class_names(files) == {}


def test_a_planted_namesake_is_caught(tmp_path):
    (tmp_path / "one.py").write_text("class Shard: ...\nclass Lattice: ...")
    (tmp_path / "two.py").write_text("class _Shard: ...")
    assert list(shared_class_names(tmp_path.glob("*.py"))) == ["Shard"]
