"""No module leads back to itself, even by an import inside a function or for type checking."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import lobetrim

ROOT = Path(lobetrim.__file__).parent


def imported(file, modules):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file}: write the import in full"
            yield from (name if (name := f"{node.module}.{e.name}") in modules else node.module for e in node.names)


def test_there_is_no_import_cycle():
    files = {".".join(f.relative_to(ROOT.parent).with_suffix("").parts): f for f in ROOT.rglob("*.py")}
    modules = {name.removesuffix(".__init__"): file for name, file in files.items()}
    graph = {name: set(imported(file, modules)) & set(modules) for name, file in modules.items()}
    for name, others in graph.items():  # importing a module also runs the __init__ of each package above it
        packages = {other.rsplit(".", up)[0] for other in others for up in range(1, other.count("."))}
        others |= {package for package in packages if not f"{name}.".startswith(f"{package}.")}
    order = list(TopologicalSorter(graph).static_order())  # its CycleError lists the cycle
    assert order.index("lobetrim.engine.runner") < order.index("lobetrim.cli")
