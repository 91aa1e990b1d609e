"""Who may import whom. Imports inside functions count too."""

import ast
import graphlib
import re
from collections import defaultdict
from functools import cache
from importlib.util import resolve_name

import pytest

from tests.support.needs import ROOT

MAY_IMPORT = {
    "estimator": set(),
    "config": set(),
    "drivers": {"config", "estimator"},
    "daemon": {"config", "estimator", "drivers"},
    "cli": {"config", "estimator", "drivers", "daemon"},
}
# A part of the daemon imports only the rows before its own. One that is not listed takes the row of `settings`.
DAEMON = [
    {"messages"},
    {"settings", "runtime", "counter"},
    {"catalogue"},
    {"archive"},
    {"context"},
    {"estimating", "run_events"},
    {"acquisition"},
    {"alarms"},
    {"jobs"},
    {"outputs"},
    {"validation"},
    {"station"},
]
ENTRY_POINT = ("daemon", "__main__")  # `python -m heliolog.daemon`, which is the command line


def is_module(parts):
    path = ROOT.joinpath(*parts)
    return path.is_dir() or path.with_suffix(".py").exists()


def imported(source, package):
    """Our own modules that `source` imports, each as the parts of its name."""
    for node in ast.walk(ast.parse(source)):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{base}.{alias.name}" for alias in node.names]
        for first, *parts in (name.split(".") for name in names):
            if first == "heliolog":
                yield tuple(parts if is_module(parts) else parts[:-1])


@cache
def imports():
    paths = [path.relative_to(ROOT) for top in MAY_IMPORT for path in (ROOT / top).rglob("*.py")]
    return [
        (path.with_suffix("").parts, target)
        for path in paths
        if path.with_suffix("").parts != ENTRY_POINT
        for target in imported((ROOT / path).read_text(), ".".join(("heliolog", *path.parent.parts)))
    ]


def sort_siblings(pairs):
    """Raises CycleError if two modules or packages in one folder need each other, however indirectly."""
    graph = defaultdict(set)
    for source, target in pairs:
        for depth, (mine, theirs) in enumerate(zip(source, target, strict=False), 1):
            if mine != theirs:
                graph[source[:depth]].add(target[:depth])
                break
    return list(graphlib.TopologicalSorter(graph).static_order())


def test_a_package_imports_only_those_below_it():
    assert [(a, b) for a, b in imports() if b[0] not in {a[0], *MAY_IMPORT[a[0]]}] == []


def test_the_daemons_parts_import_only_those_below_them():
    rows = defaultdict(lambda: 1, {name: row for row, names in enumerate(DAEMON) for name in names})
    inside = [(a, b) for a, b in imports() if a[0] == b[0] == "daemon" and len(b) > 1 and a[1] != b[1]]
    assert len(inside) > 100
    assert [(a, b) for a, b in inside if rows[a[1]] <= rows[b[1]]] == []


def test_there_is_no_cycle_between_packages_or_modules():
    order = sort_siblings(imports())
    assert order.index(("daemon", "archive")) < order.index(("daemon", "estimating"))


def test_a_cycle_would_be_seen():
    (back,) = imported("def late():\n    from ...estimating.inputs import ghi_of", "heliolog.daemon.archive.store")
    with pytest.raises(graphlib.CycleError):
        sort_siblings([*imports(), (("daemon", "archive", "store", "reader"), back)])


def sql_outside_the_archive(sources):
    sql = re.compile(r"\b(SELECT .*FROM|INSERT (OR \w+ )?INTO|DELETE FROM|UPDATE \w+ SET|PRAGMA|import sqlite3)\b")
    return [path for path, text in sources.items() if sql.search(text) and not path.startswith("daemon/archive/")]


def test_only_the_archive_has_sql():
    paths = [path for top in MAY_IMPORT for path in (ROOT / top).rglob("*.py")]
    sources = {path.relative_to(ROOT).as_posix(): path.read_text() for path in paths}
    assert sql_outside_the_archive(sources) == []
    assert sql_outside_the_archive({"cli/moved.py": sources["daemon/archive/archive.py"]}) == ["cli/moved.py"]
