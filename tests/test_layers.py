"""Data flows one way, and so do imports."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import ttals

PACKAGE = Path(ttals.__file__).parent
LAYERS = [
    "_base",
    "_core",
    "_sources",
    "_tensors",
    "_io",
    "_train",
    "_solvers",
    "_run",
    "_mpi",
    "_api",
    "_cli",
]


def imported_parts(file):
    """The package's own modules and folders that a file imports from."""
    home = ".".join(file.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = resolve_name("." * node.level + (node.module or ""), home)
            yield from (f"{module}.{alias.name}".split(".")[1] for alias in node.names)


def test_no_part_of_the_package_imports_one_that_imports_it():
    needs = {}
    for file in PACKAGE.rglob("*.py"):
        part = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        needs.setdefault(part, set()).update(set(imported_parts(file)) - {part})
    TopologicalSorter(needs).prepare()  # raises on a cycle
    assert "_sources" in needs["_solvers"]
    assert needs["_solvers"].isdisjoint({"_tensors", "_io", "_train"})
    for place, layer in enumerate(LAYERS):
        assert needs[layer].isdisjoint(LAYERS[place:]), layer


def test_only_the_recipes_ask_what_kind_a_source_is():
    files = [file for folder in ("_solvers", "_run") for file in (PACKAGE / folder).rglob("*.py")]
    asking = re.compile(r"isinstance\([\w.]+, [^)]*(Source|Spread|Sparse|Indexed)|hasattr")
    assert {file.parent.name for file in files if asking.search(file.read_text())} == {"recipes"}


def test_no_two_modules_share_a_name():
    names = Counter(file.name for file in PACKAGE.rglob("[!_]*.py"))
    assert names.most_common(1)[0][1] == 1
