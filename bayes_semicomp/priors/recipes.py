"""A PyMC distribution as plain values, so that a saved fit needs no pickle, and the way back.

A recipe is {"family": name, "arguments": [...]}. Each argument is a number, a list or another recipe. Nothing in
one is run as code: a family is looked up among PyMC's distributions.
"""

import functools
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

type Recipe = dict[str, Any]

TABLE = "Interpolated"
"""The family of a density that is given at points, and is linear between them."""
_MOST_STEPS = 10_000


@functools.cache
def _families() -> dict[str, Any]:
    named = {name: getattr(pm.distributions, name) for name in pm.distributions.continuous.__all__}
    return {name: kind for name, kind in named.items() if isinstance(getattr(kind, "rv_type", None), type)}


def constant(value: Any) -> Any:
    """The numbers in a parameter that depends on nothing random."""
    return np.asarray(pt.as_tensor(value).eval(mode="FAST_COMPILE"), dtype=float).tolist()


def recipe_of(variable: Any) -> Recipe | None:
    """The recipe of one of PyMC's own continuous distributions, truncated or mixed; None for anything else."""
    node = variable.owner
    if isinstance(node.op, pm.Truncated.rv_type):
        *inputs, lower, upper = node.inputs
        base = recipe_of(node.op.base_rv_op.make_node(*inputs).default_output())
        return base and {"family": "Truncated", "arguments": [base, constant(lower), constant(upper)]}
    if isinstance(node.op, pm.Mixture.rv_type):
        weights, *components = node.op.dist_params(node)
        parts = [recipe_of(component) for component in components]
        return {"family": "Mixture", "arguments": [constant(weights), *parts]} if all(parts) else None
    for name, kind in _families().items():
        if type(node.op) is kind.rv_type:
            return {"family": name, "arguments": [constant(value) for value in node.op.dist_params(node)]}
    return None


def rebuild(recipe: Recipe) -> Any:
    """The unnamed distribution that a recipe describes."""
    family = recipe["family"]
    arguments = [
        rebuild(argument) if isinstance(argument, dict) else np.asarray(argument, dtype=float)
        for argument in recipe["arguments"]
    ]
    if family == TABLE:
        return _from_table(*arguments[:2])
    if family == "Truncated":
        return pm.Truncated.dist(*arguments, max_n_steps=_MOST_STEPS)
    if family == "Mixture":
        weights, *components = arguments
        return pm.Mixture.dist(weights, components if len(components) > 1 else components[0])
    kind = _families()[family]
    return super(kind, kind).dist([*map(pt.as_tensor, arguments)])  # a family's own dist takes other parameters


def _from_table(points: np.ndarray, heights: np.ndarray) -> Any:
    """PyMC's own ``Interpolated`` calls SciPy for its density, which compiled code cannot do."""
    areas = np.cumsum(np.r_[0.0, np.diff(points) * (heights[1:] + heights[:-1]) / 2])

    def logp(value: Any) -> Any:
        inside = (value >= points[0]) & (value <= points[-1])
        return pt.switch(inside, pt.log(pt.interp(value, points, heights / areas[-1])), -np.inf)

    def random(rng: np.random.Generator, size: Any) -> np.ndarray:
        return np.interp(rng.uniform(0, areas[-1], size), areas, points)

    def median(variable: Any, size: Any) -> Any:
        return pt.full_like(variable, np.interp(areas[-1] / 2, areas, points))

    return pm.CustomDist.dist(logp=logp, random=random, support_point=median, class_name="Tabulated")


def describe(recipe: Recipe) -> str:
    """A recipe in short, such as "HalfStudentT(3, 1)", with its arguments as PyMC prints them."""
    if recipe["family"] == TABLE:
        return TABLE

    def shown(value: Any) -> str:
        if isinstance(value, dict):
            return describe(value)
        return f"[{', '.join(map(shown, value))}]" if isinstance(value, list) else f"{value:.3g}"

    return f"{recipe['family']}({', '.join(map(shown, recipe['arguments']))})"
