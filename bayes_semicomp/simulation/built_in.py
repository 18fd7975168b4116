"""The designs that have a name."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import check_choice
from ..frailty import Frailty
from ..graph import ROLES
from .designs import Design, Hazard, log_normal_density
from .registry import registry_design


def _paper_propensity(x: pd.DataFrame) -> Any:
    return 1 / (1 + np.exp(0.5 + 0.3 * x["x1"] - 0.4 * x["x2"] - 0.5 * x["x3"]))


def _paper_censoring(rng: np.random.Generator, arm: np.ndarray, x: pd.DataFrame) -> np.ndarray:
    wait = rng.exponential(size=len(arm)) * np.exp(0.1 * x["x1"] + 0.1 * x["x2"] * (1 - arm))
    return np.where(arm == 1, 5 + np.sqrt(20 * wait), 6 + np.sqrt(25 * wait))


def _built_in(baselines: Callable[[int, Any], tuple], states: Callable[[int], tuple], **others: Any) -> Design:
    """A design with the paper's covariates. ``states`` gives R on L, L on R, L on D and R on D."""
    slopes = [
        dict(zip(("x1", "x2", "x3"), row, strict=True)) for row in ((0.2, 0.2, -0.2), (0.2, -0.2, -0.2), (0.1,) * 3)
    ]

    def hazard(event: int, z: int) -> Hazard:
        r_on_l, l_on_r, l_on_d, r_on_d = states(z)
        of_states = [{"intermediate": r_on_l}, {"confounder": l_on_r}, {"confounder": l_on_d, "intermediate": r_on_d}]
        return Hazard(lambda t: baselines(z, t)[event], slopes[event] | of_states[event])

    settings = {"treatment": _paper_propensity, "censoring": _paper_censoring} | others
    covariates = pd.DataFrame(list(itertools.product((0, 1), repeat=3)), columns=["x1", "x2", "x3"])
    hazards = {name: (hazard(event, 0), hazard(event, 1)) for event, name in enumerate(ROLES)}
    return Design(end=15.0, covariates=covariates, **hazards, **settings)  # type: ignore[arg-type]


_BUILT_IN: dict[str, Callable[[], Design]] = {
    "paper": lambda: _built_in(
        lambda z, t: (0.04 - 0.02 * z + 0.01 * t, 0.02 + 0.01 * z + 0.02 * t, 0.02 + (0.01 + 0.01 * z) * t),
        lambda z: (-0.2, -0.3, 0.1 * (1 + z), 0.5),
    ),
    "strong": lambda: _built_in(
        lambda z, t: (0.40 - 0.34 * z, 0.20 - 0.12 * z + 0.004 * t, 0.015 + (0.002 + 0.002 * z) * t),
        lambda z: (-0.5, -1.5, 1.0, 1.8),
    ),
    "hump": lambda: _built_in(
        lambda z, t: (
            (0.7 - 0.3 * z) * log_normal_density(t, median=0.35, sigma=0.6) + 0.02,
            (0.12 - 0.04 * z) * np.exp(-0.25 * t) + 0.015,
            (1 - 0.3 * z) * (0.04 * np.exp(-0.4 * t) + 0.012),
        ),
        lambda z: (0.0, -0.4, 0.6, 2.0),
        treatment=108 / 636,
        censoring=(4.0, 18.0),
        frailty=Frailty("normal", scale=0.5),
    ),
    "registry": registry_design,
}


def as_design(design: Design | str, frailty: Frailty | str | None = None) -> Design:
    """A design from itself or a built-in name, with another frailty if one is given."""
    if not isinstance(design, Design):
        check_choice("design", design, list(_BUILT_IN))
        design = _BUILT_IN[design]()
    return design if frailty is None else dataclasses.replace(design, frailty=frailty)
