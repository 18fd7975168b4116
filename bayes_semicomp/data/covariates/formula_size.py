"""Counting what a formula would expand to, without expanding it."""

import ast
import math
from dataclasses import dataclass
from typing import Any

from ... import limits
from ...errors import OptionError

_LONGEST = 2_000
_MOST_WORK = 50_000
"""Products of terms that formulaic may form on the way. Many are repeats, so this lies well above the terms' limit."""
_LEAST_COLUMNS = {"bs": 3, "cr": 1, "poly": 1}


@dataclass(frozen=True)
class _Size:
    """At most this many terms, of these factors, after forming ``work`` products."""

    terms: int
    factors: frozenset[str]
    work: int = 0


def too_large(count: int | None = None) -> OptionError:
    """The refusal of a formula with ``count`` terms, or too many to count."""
    size = "too many terms" if count is None else f"at least {count:,} terms"
    return OptionError(f"The formula expands to {size}; the limit is {limits.TERMS}. Remove interactions or splines.")


def check_expansion(formula: str) -> None:
    """Refuse a formula whose operators alone would take long to expand."""
    from formulaic.parser import DefaultFormulaParser

    if len(formula) > _LONGEST:
        raise OptionError(f"The formula has {len(formula):,} characters; the limit is {_LONGEST:,}.")
    _size(DefaultFormulaParser().get_ast(formula))


def _size(node: Any) -> _Size:
    if not hasattr(node, "operator"):
        return _Size(1, frozenset([str(node)]))
    parts = [_size(argument) for argument in node.args]
    factors = frozenset().union(*(part.factors for part in parts))
    terms, work = _combine(node, [part.terms for part in parts])
    work += sum(part.work for part in parts)
    if work > _MOST_WORK:
        raise too_large()
    return _Size(min(terms, 2 ** len(factors)), factors, work)


def _combine(node: Any, counts: list[int]) -> tuple[int, int]:
    """The terms that one operator can make of its arguments' terms, and the products that it forms."""
    symbol = node.operator.symbol
    product = math.prod(counts)
    if symbol == ":":
        return product, product
    if symbol == "*":
        return product + sum(counts), product
    if symbol in ("**", "^"):
        exponent = str(node.args[1])
        if not (exponent.isdigit() and len(exponent) <= 2):
            raise OptionError("Outside I(), a formula's power must be a whole number up to 99, as in (a + b + c)**2.")
        power = int(exponent)
        return sum(math.comb(counts[0], k) for k in range(1, power + 1)), power * counts[0] ** power
    return sum(counts), sum(counts) * (symbol not in ("+", "-"))


def check_columns(expression: ast.AST) -> None:
    """Refuse an expression that makes too many columns, as splines of splines do."""
    if (count := _columns(expression)) > limits.TERMS:
        raise too_large(count)


def _columns(node: ast.AST) -> int:
    inner = max(map(_columns, ast.iter_child_nodes(node)), default=1)
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in _LEAST_COLUMNS):
        return inner
    options = {word.arg: word.value for word in node.keywords}
    sizes = [*node.args[1:], options.get("df"), options.get("degree")]
    numbers = [
        int(size.value) for size in sizes if isinstance(size, ast.Constant) and isinstance(size.value, int | float)
    ]
    knots = options.get("knots")
    return inner * (
        max([_LEAST_COLUMNS[node.func.id], *numbers]) + (len(knots.elts) if isinstance(knots, ast.List) else 0)
    )
