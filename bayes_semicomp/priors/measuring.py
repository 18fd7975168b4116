"""Learning what the model needs to know of a PyMC distribution: its density, its draws and its support."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.pytensorf import collect_default_updates
from pytensor.graph.traversal import ancestors

from ..errors import OptionError

type LogDensity = Callable[[np.ndarray], np.ndarray]

_FAR = 1e8
"""A density that is still positive this many spreads away is taken to have no bound."""


def check_usable(variable: Any) -> None:
    """Refuse what cannot be the prior of one number."""
    if variable.owner is None or variable.dtype not in ("float32", "float64"):
        raise OptionError("A prior must be a continuous distribution, as in pm.HalfStudentT.dist(nu=3).")
    if variable.ndim:
        raise OptionError("A prior must be the distribution of one number: leave out its shape, and give scalars.")
    if any(
        ancestor.name and ancestor.owner and collect_default_updates(ancestor)
        for ancestor in ancestors(variable.owner.inputs)
    ):
        raise _depends_on_others()


def _depends_on_others() -> OptionError:
    return OptionError("A prior's parameters must be numbers. For a hierarchy, write a model around bs.Likelihood.")


def log_density_of(variable: Any) -> LogDensity:
    """The distribution's log density as a function of arrays."""
    value = pt.dvector("value")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            density = pm.logp(variable, value)
    except (NotImplementedError, RuntimeError, ValueError) as error:
        raise OptionError(f"PyMC cannot give this prior's density: {error}") from error
    if collect_default_updates(density):
        raise _depends_on_others()
    function = pytensor.function([value], density, mode="FAST_COMPILE", on_unused_input="ignore")

    def log_density(values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.nan_to_num(function(np.ravel(values).astype(float)), nan=-np.inf, neginf=-np.inf).reshape(
                np.shape(values)
            )

    return log_density


def draws_of(variable: Any, count: int, seed: Any) -> np.ndarray:
    """Independent draws, in one vectorised call if the distribution can be resized."""
    try:
        try:
            return pm.draw(change_dist_size(variable, (count,)), random_seed=seed, mode="FAST_COMPILE")
        except NotImplementedError:  # a function of a distribution, such as its exponential
            return pm.draw(variable, count, random_seed=seed, mode="FAST_COMPILE")
    except NotImplementedError as error:
        raise OptionError(
            "A prior must be a proper distribution that PyMC can draw from, which a flat one is not."
        ) from error
    except ValueError as error:
        raise OptionError(f"PyMC cannot draw from this prior. Check its parameters: {error}") from error


def support_of(log_density: LogDensity, draws: np.ndarray) -> tuple[float, float]:
    """The ends of the span in which the density is positive, by bisection outwards from the draws."""
    spread = np.subtract(*np.quantile(draws, [0.75, 0.25]))
    inside = np.full(2, np.median(draws))
    outside = inside + np.array([-_FAR, _FAR]) * spread
    bounded = ~np.isfinite(log_density(outside))
    for _ in range(100):
        middle = (inside + outside) / 2
        found = np.isfinite(log_density(middle)) | ((draws.min() <= middle) & (middle <= draws.max()))
        inside = np.where(found, middle, inside)
        outside = np.where(found, outside, middle)
    ends = np.where(np.abs(inside) < 1e-9 * spread, 0.0, inside)
    # Far out, a light tail underflows. That is no bound, unless it keeps a scale above 0.
    bounded &= (ends == 0) | (log_density(inside) > -700) | (np.abs(ends - np.median(draws)) < 50 * spread)
    low, high = np.where(bounded, ends, [-np.inf, np.inf]).tolist()
    return low, high


def table_of(log_density: LogDensity, draws: np.ndarray, support: tuple[float, float]) -> list[list[float]]:
    """Points that are close where the mass is and reach far into the tails, and the density at each."""
    body = np.quantile(draws, np.linspace(0, 1, 301))
    centre = np.median(draws)
    reach = np.geomspace(0.05, 1e3, 150)
    tails = [centre + (np.quantile(draws, share) - centre) * reach for share in (0.01, 0.99)]
    points = np.unique(np.clip(np.concatenate([body, *tails]), *support))
    heights = np.exp(np.clip(log_density(points), -700, log_density(body).max() + 3))
    return [points.tolist(), heights.tolist()]
