"""The rules of docs/architecture.md that import-linter's contracts do not express."""

import ast
import inspect
import os
import shutil
import subprocess
import sys
from collections import Counter

import grimp
import networkx as nx
import pytest
from conftest import ROOT, run

import gpuclock as gc

PACKAGE = ROOT / "gpuclock"
OF_NAMED_TUPLES = {"_replace", "_asdict", "_fields", "_make"}


def is_private(name):
    return name.startswith("_") and not name.startswith("__") and name not in OF_NAMED_TUPLES


def foreign_private_names(source):
    """Private attributes that a module uses but does not define, and private names that it imports."""
    nodes = list(ast.walk(ast.parse(source)))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    defined |= {node.target.id for node in nodes if isinstance(node, ast.AnnAssign) and hasattr(node.target, "id")}
    defined |= {node.attr for node in attributes if ast.unparse(node.value) == "self"}
    used = {node.attr for node in attributes} - defined
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.module]
    used |= {alias.name for node in imports for alias in node.names}
    return sorted(filter(is_private, used))


def test_no_module_reaches_into_another():
    assert foreign_private_names("from .a import _b\nresult._problem\nself._own") == ["_b", "_problem"]
    found = {path.relative_to(ROOT): foreign_private_names(path.read_text()) for path in PACKAGE.rglob("*.py")}
    assert {path: names for path, names in found.items() if names} == {}


def test_there_is_no_circle_of_imports():
    imports = grimp.build_graph("gpuclock", cache_dir=None)
    graph = nx.DiGraph({module: imports.find_modules_directly_imported_by(module) for module in imports.modules})
    assert graph.number_of_edges() > 100
    assert next(nx.simple_cycles(graph), None) is None


def test_few_modules_lie_loose():
    assert len(list(PACKAGE.glob("*.py"))) <= 8


def test_an_upward_import_inside_a_function_fails_the_linter(tmp_path):
    def lint():
        script = "from importlinter.cli import lint_imports_command; lint_imports_command(['--no-cache'])"
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True)

    shutil.copytree(PACKAGE, tmp_path / "gpuclock", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    assert lint().returncode == 0
    (tmp_path / "gpuclock" / "_boolean" / "upward.py").write_text("def f():\n    from .._verbs import read\n")
    failed = lint()
    assert failed.returncode == 1 and b"upward" in failed.stdout


@pytest.mark.parametrize("module", [gc, gc.ode, gc.analysis], ids=lambda module: module.__name__)
def test_public_functions_spell_out_their_keywords(module):
    members = [getattr(module, name) for name in module.__all__]
    functions = [member.__init__ if inspect.isclass(member) else member for member in members]
    own = [f for f in functions if inspect.isfunction(f) and f.__module__.startswith("gpuclock")]
    hiding = [f.__qualname__ for f in own if inspect.getfullargspec(f).varkw]
    assert hiding == []


def test_help_needs_no_heavy_library():
    script = (
        "import sys, gpuclock._cli; print([m for m in ('jax', 'numpy', 'pandas', 'matplotlib') if m in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


def test_no_two_classes_share_a_name():
    nodes = (node for path in PACKAGE.rglob("*.py") for node in ast.walk(ast.parse(path.read_text())))
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []


def test_a_fit_that_draws_nothing_does_not_load_matplotlib():
    table = ROOT / "examples" / "neurospora-1loop_DD.csv"
    done = run("fit", "neurospora-1loop", table, "--light", "DD", "--thresholds", "0.5", PYTHONPROFILEIMPORTTIME="1")
    assert done.returncode == 0 and "jaxlib" in done.stderr
    assert "matplotlib" not in done.stderr
