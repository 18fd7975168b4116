"""One-step estimates made into curves that never fall and stay within 0 and 1.

The change is of second order, so the standard errors hold: see Westling, van der Laan and Carone (2020), "Correcting
an estimator of a multivariate monotone function with isotonic regression".
"""

import numpy as np
from scipy import optimize

from ..graph import Graph
from ..identification.outcomes import AFTER, TERMINAL, WITHOUT, indicator_of


def monotone_curves(one_step: np.ndarray, graph: Graph, outcome: str, noise: np.ndarray) -> np.ndarray:
    """An outcome's (bin, world) curves from (bin, place, world) estimates. The two kinds of death add up to death."""
    if outcome not in (WITHOUT, AFTER):
        return isotonic(indicator_of(outcome, graph) @ one_step, noise)
    dead, after = (isotonic(indicator_of(name, graph) @ one_step, noise) for name in (TERMINAL, AFTER))
    before = np.zeros(dead.shape[1])
    for values, rise in zip(after, np.diff(dead, axis=0, prepend=0), strict=True):
        before = np.clip(values, before, before + rise, out=values)
    return after if outcome == AFTER else np.maximum.accumulate((dead - after).clip(0))


def isotonic(curves: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A bin counts by its precision, or one extreme weight late in follow-up could pull down all the earlier values."""
    precision = 1 / np.maximum(noise, 1e-12)
    fits = [
        optimize.isotonic_regression(curve, weights=weights)
        for curve, weights in zip(curves.T, precision.T, strict=True)
    ]
    return np.transpose([fit.x for fit in fits]).clip(0, 1)
