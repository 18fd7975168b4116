"""Rules for the source that no linter checks."""

import ast
import collections
import inspect

import pytest
from helpers import ROOT

import bayes_semicomp as bs

NAMED_TUPLE = {"_replace", "_asdict", "_fields"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NAMED_TUPLE


def foreign_private_names(source):
    """Private names that a module imports, or reads from anything but ``self`` without defining them."""
    nodes = list(ast.walk(ast.parse(source)))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    defined |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    defined |= {
        node.attr for node in attributes if isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
    }
    used = {node.attr for node in attributes if ast.unparse(node.value) not in ("self", "super()")} - defined
    used |= {alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names}
    return sorted(filter(is_private, used))


def test_the_rule_notices_both_kinds_of_use():
    assert foreign_private_names("from a import _b\ndef _c(x): return x._d, x._c") == ["_b", "_d"]


@pytest.mark.parametrize("folder", ["bayes_semicomp", "benchmarks"])
def test_no_module_uses_the_private_names_of_another(folder):
    found = {path.name: foreign_private_names(path.read_text("utf-8")) for path in (ROOT / folder).rglob("*.py")}
    assert {name: names for name, names in found.items() if names} == {}


@pytest.mark.parametrize("name", bs.__all__)
def test_a_public_name_shows_an_example_and_a_function_says_what_it_returns(name):
    public = getattr(bs, name)
    is_error = inspect.isclass(public) and issubclass(public, Exception)
    assert is_error or ">>> " in public.__doc__
    assert inspect.isclass(public) or "Returns:" in public.__doc__


def source_nodes():
    return [node for path in (ROOT / "bayes_semicomp").rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))]


def test_no_two_classes_share_a_name():
    classes = [node.name for node in source_nodes() if isinstance(node, ast.ClassDef)]
    counts = collections.Counter(name.lstrip("_") for name in classes)
    assert len(counts) > 100 and [name for name, count in counts.items() if count > 1] == []
