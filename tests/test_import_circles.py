"""Imports never run in a circle, whether among modules or among folders.

Every import counts, including those inside functions and under `TYPE_CHECKING`.
"""

import ast
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from itertools import pairwise
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = {"icpreg": ROOT / "icpreg", "icpreg_cli": ROOT / "cli"}


def imports_in(packages):
    """Each pair of a file and a file that it imports, as paths such as "icpreg/io/files.py"."""
    files = {}
    for package, folder in packages.items():
        for path in sorted(folder.rglob("*.py")):
            file = f"{package}/{path.relative_to(folder).as_posix()}"
            files[file.removesuffix(".py").removesuffix("/__init__").replace("/", ".")] = file, path
    pairs = set()
    for file, path in files.values():
        for node in ast.walk(ast.parse(path.read_bytes())):
            for name in names_imported(node, file.rpartition("/")[0].replace("/", ".")):
                module = name if name in files else name.rpartition(".")[0]
                if module in files:
                    pairs.add((file, files[module][0]))
    return sorted(pairs)


def names_imported(node, package):
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        return [f"{module}.{alias.name}" for alias in node.names]
    return []


def circles(imports, part_of):
    """The circles among the parts that `part_of` puts files in, each as a list of imports."""
    graph = defaultdict(dict)
    for importer, imported in imports:
        start, end = part_of(importer), part_of(imported)
        if start and end and start != end:
            graph[start].setdefault(end, f"{importer} imports {imported}")
    found = []
    while True:
        try:
            TopologicalSorter(graph).prepare()
            return found
        except CycleError as error:
            parts = error.args[1][::-1]
            found.append([graph[start].pop(end) for start, end in pairwise(parts)])


def parts_of(folder):
    """A folder's parts are each of its subfolders, and all its own modules together."""

    def part_of(file):
        if not file.startswith(f"{folder}/"):
            return None
        if file == "icpreg/__init__.py":  # it only gathers the public names
            return None
        subfolder, slash, _ = file.removeprefix(f"{folder}/").partition("/")
        return subfolder if slash else "."

    return part_of


IMPORTS = imports_in(PACKAGES)
FOLDERS = sorted({importer.rpartition("/")[0] for importer, _ in IMPORTS})


def test_no_modules_import_each_other():
    assert circles(IMPORTS, lambda file: file) == []


@pytest.mark.parametrize("folder", FOLDERS)
def test_no_subfolder_and_its_parent_import_each_other(folder):
    assert circles(IMPORTS, parts_of(folder)) == []


def test_a_circle_through_a_function_and_a_subfolder_is_found(tmp_path):
    (tmp_path / "inner").mkdir()
    (tmp_path / "first.py").write_text("def late():\n    from demo.inner import second\n")
    (tmp_path / "inner" / "second.py").write_text("from ..third import thing\n")
    (tmp_path / "third.py").write_text("thing = 1\n")
    imports = imports_in({"demo": tmp_path})
    assert circles(imports, lambda file: file) == []
    assert len(circles(imports, parts_of("demo"))) == 1


def test_mapping_uses_registration_through_its_interface_alone():
    used = {
        imported
        for importer, imported in IMPORTS
        if importer.startswith("icpreg/mapping/")
        and imported.startswith(("icpreg/registration/", "icpreg/fitting/"))
    }
    assert used == {"icpreg/registration/interface.py"}
