"""Covariate formulas, checked against a short grammar before formulaic may evaluate them."""

import ast
import math
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ... import limits
from ...errors import DataError, OptionError, suggestion
from .formula_size import check_columns, check_expansion, too_large

type Transforms = dict[str, Any]
"""What formulaic's stateful transforms have learnt, as JSON values."""

_FUNCTIONS = ("C", "I", "bs", "center", "cr", "exp", "log", "log10", "log2", "poly", "scale", "sqrt")
_KEYWORDS = ("degree", "df", "knots", "lower_bound", "upper_bound")
_PLAIN_NODES = (
    *(ast.Expression, ast.Load, ast.Name, ast.BinOp, ast.UnaryOp, ast.Compare, ast.keyword),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq),
)
_QUOTED = re.compile(r"`([^`]*)`")
_COMPARISON = re.compile(r"""(?P<name>[^\W\d][\w.]*)\s*[=!]=\s*(?P<text>'[^']*'|"[^"]*")""")
_MOST_DEGREES = 20


def formula_columns(formula: str) -> tuple[list[str], set[str]]:
    """The columns that a formula reads, and those in ``C()``. Anything outside the grammar is refused."""
    from formulaic import Formula, SimpleFormula

    try:
        check_expansion(_right_side(formula))
        parsed = Formula(_right_side(formula))
    except OptionError:
        raise
    except Exception as error:  # formulaic lets Python's own syntax errors through beside its own
        raise OptionError(f"The formula {formula!r} cannot be read: {str(error).splitlines()[0]}") from None
    if not isinstance(parsed, SimpleFormula):
        raise OptionError(f"Give only the right-hand side of the formula, as in 'age + sex'; got {formula!r}.")
    if "1" not in map(str, parsed):
        raise OptionError(f"The baseline hazard is the intercept: take '0' or '- 1' out of the formula {formula!r}.")
    if len(parsed) - 1 > limits.TERMS:
        raise too_large(len(parsed) - 1)
    names: list[str] = []
    factors: set[str] = set()
    _refuse_bare_powers(formula)
    for factor in (factor for term in parsed for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            _check_expression(factor.expr, names, factors)
    return list(dict.fromkeys(names)), factors


def _refuse_bare_powers(formula: str) -> None:
    """Outside a function, x^2 means x crossed with itself, which is x: the square would vanish silently."""
    bare = _QUOTED.sub("x", formula)
    for power in re.finditer(r"\w\s*(\^|\*\*)", bare):
        if power[1] == "^" or bare.count("(", 0, power.start()) == bare.count(")", 0, power.start()):
            raise OptionError(f"In the formula {formula!r}, write a power as I(age**2).")


def _right_side(formula: str) -> str:
    return formula.strip().removeprefix("~").strip()


def _check_expression(expression: str, names: list[str], factors: set[str]) -> None:
    quoted = {f"quoted_{i}_": name for i, name in enumerate(_QUOTED.findall(expression))}
    aliases = iter(quoted)

    def refuse(why: str) -> OptionError:
        return OptionError(f"The formula term {expression!r} is not allowed: {why}")

    if quoted and re.search("['\"]", expression):
        raise refuse("it mixes backticks and quotes. Rename the column.")
    try:
        nodes = list(ast.walk(ast.parse(_QUOTED.sub(lambda _: next(aliases), expression).strip(), mode="eval")))
    except SyntaxError:
        raise refuse("it is not an expression.") from None
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    callees = [call.func for call in calls]
    lists = [word.value for call in calls for word in call.keywords if word.arg == "knots"]
    compared = [side for node in nodes if isinstance(node, ast.Compare) for side in node.comparators]
    for node in nodes:
        if isinstance(node, ast.Call):
            if not isinstance(node.func, ast.Name) or node.func.id not in _FUNCTIONS:
                raise refuse(f"formulas may call only {', '.join(_FUNCTIONS)}.")
            for word in node.keywords:
                if word.arg not in _KEYWORDS:
                    raise refuse(f"unknown argument {word.arg!r}. {suggestion(word.arg, _KEYWORDS)}")
            sizes = [*node.args[1:], *(word.value for word in node.keywords if word.arg in ("df", "degree"))]
            if not all(isinstance(size, ast.Constant) and size.value in range(_MOST_DEGREES + 1) for size in sizes):
                raise refuse(f"df and degree must be whole numbers up to {_MOST_DEGREES}.")
            if node.func.id == "C":
                if len(node.args) != 1 or not isinstance(node.args[0], ast.Name):
                    raise refuse("C() takes one column name.")
                factors.add(quoted.get(node.args[0].id, node.args[0].id))
        elif isinstance(node, ast.Name) and node not in callees:
            names.append(quoted.get(node.id, node.id))
        elif isinstance(node, ast.Constant):
            if not isinstance(node.value, int | float) and not (isinstance(node.value, str) and node in compared):
                raise refuse("text may only be compared with a column.")
        elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
            if not any(isinstance(inner, ast.Name) for inner in ast.walk(node.left)):
                raise refuse("only a column can be raised to a power.")
        elif not isinstance(node, _PLAIN_NODES) and not (isinstance(node, ast.List) and node in lists):
            raise refuse("formulas hold only columns, numbers, arithmetic, comparisons and the listed functions.")
    check_columns(nodes[0])


def with_codes(formula: str, code_of: Callable[[str, str], str | None]) -> str:
    """The formula with each value label that a column is compared with replaced by ``code_of(column, label)``."""

    def replace(match: re.Match[str]) -> str:
        code = code_of(match["name"], match["text"][1:-1])
        return match[0] if code is None else match[0].removesuffix(match["text"]) + code

    return _COMPARISON.sub(replace, formula)


def without(formula: str, names: Sequence[str]) -> str | list[str]:
    """The formula without the terms that read any of these columns; an empty list if none is left."""
    from formulaic import Formula

    kept = []
    for term in Formula(_right_side(formula)):
        parts = (f"`{part.expr}`" if part.eval_method.value == "lookup" else part.expr for part in term.factors)
        if (text := ":".join(parts)) != "1" and set(formula_columns(text)[0]).isdisjoint(names):
            kept.append(text)
    return " + ".join(kept) or []


def evaluate(formula: str, rows: pd.DataFrame, transforms: Transforms | None) -> tuple[pd.DataFrame, Transforms]:
    """The formula's columns, with the given knots and centres or else with those that ``rows`` give."""
    from formulaic import Formula, ModelSpec

    rows = rows[formula_columns(formula)[0]]  # another event's column might shadow a function
    parsed = Formula(_right_side(formula))
    _refuse_labels_as_numbers(parsed, rows)
    _refuse_shadowed_columns(formula, rows)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            if transforms is None:
                _check_width(parsed, rows)
            state = {} if transforms is None else _from_plain(transforms)
            specification = ModelSpec(formula=parsed, transform_state=state, na_action="ignore")
            matrix = specification.get_model_matrix(rows, context=_context())
            return pd.DataFrame(matrix).iloc[:, 1:].astype(float), _to_plain(matrix.model_spec.transform_state)
    except OptionError:
        raise
    except Exception as error:  # a transform may raise anything on data that do not suit it
        raise DataError(f"The formula {formula!r} cannot be evaluated: {str(error).splitlines()[0]}") from None


def _to_plain(state: Any) -> Any:
    """A transform's state as JSON values that keep its arrays, and its keys' types."""
    if isinstance(state, dict):
        return {"items": [[key, _to_plain(value)] for key, value in state.items()]}
    if isinstance(state, np.ndarray):
        return {"array": state.tolist()}
    if isinstance(state, list | tuple):
        return [_to_plain(value) for value in state]
    return state.item() if isinstance(state, np.generic) else state


def _from_plain(plain: Any) -> Any:
    if not isinstance(plain, dict):
        return plain
    return np.array(plain["array"]) if "array" in plain else {key: _from_plain(value) for key, value in plain["items"]}


def _context() -> dict[str, Any]:
    """What a formula may call beyond formulaic's own transforms. ``cr`` is centred, or it would hold a constant."""
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.stateful_transforms import stateful_transform

    @stateful_transform
    def centred_spline(data: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
        return TRANSFORMS["cr"](data, *arguments, constraints="center", _state=_state, **options)

    return {"sqrt": np.sqrt, "cr": centred_spline}


def _refuse_shadowed_columns(formula: str, training: pd.DataFrame) -> None:
    """A column cannot share its name with the constant term, or with a function that the formula calls."""
    called = set(re.findall(r"(\w+)\s*\(", _QUOTED.sub("", formula)))
    for name in (called | {"Intercept"}).intersection(training.columns):
        raise OptionError(
            f"In the formula {formula!r}, {name!r} means both a column and something else. Rename the column."
        )


def _refuse_labels_as_numbers(parsed: Any, training: pd.DataFrame) -> None:
    """A categorical column holds text, so comparing it with a number would be false in every row."""
    for factor in (factor for term in parsed for factor in term.factors if factor.eval_method.value == "python"):
        names: list[str] = []
        declared: set[str] = set()
        _check_expression(factor.expr, names, declared)
        for name in set(names) - declared:
            if training[name].dtype == "category" and not re.search("['\"]", factor.expr):
                raise OptionError(
                    f"{factor.expr!r} uses the categorical {name!r} as a number. Compare it with a level in quotes."
                )


def _check_width(parsed: Any, training: pd.DataFrame) -> None:
    """Count the columns factor by factor, before interactions multiply them in memory."""
    from formulaic import Formula

    widths: dict[str, int] = {}
    total = 0
    for term in parsed:
        for factor in term.factors:
            if factor.expr not in widths:
                alone = Formula([type(term)([factor])])
                widths[factor.expr] = alone.get_model_matrix(training, context=_context(), na_action="ignore").shape[1]
        of_factors = [widths[factor.expr] for factor in term.factors]
        total += math.prod(max(width - 1, 1) for width in of_factors)  # a factor's reference level may get no column
        if (least := max(total, math.prod(of_factors)) - 1) > limits.TERMS:
            raise too_large(least)
