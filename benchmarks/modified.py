"""Designs in which the treatment prevents relapse in one group only, or in both alike."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import bayes_semicomp as bs

EFFECTS = ["TE", "IDE", "IIE"]


class Modified(NamedTuple):
    """``prevention`` is the treatment's log hazard ratio of relapse in group 0 and in group 1.

    Those in group 1 are older. Unless it is ``prognostic`` the group, and age, bear on no hazard of the controls. The
    ``further`` covariates do a little, alike in both arms.
    """

    prevention: tuple[float, float]
    prognostic: bool = True
    further: int = 0
    alpha: float = 0.5

    @property
    def design(self) -> "bs.Design":
        return _design(self)

    def truth(self, times: list[float]) -> pd.DataFrame:
        """The columns level, time, quantity and truth."""
        rows = self.design.covariates
        by_level = {
            level: bs.true_effects(dataclasses.replace(self.design, covariates=members), times)[EFFECTS]
            for level, members in rows.groupby("group")
        }
        wide = pd.concat(by_level, names=["level"]).reset_index()
        return wide.melt(["level", "time"], EFFECTS, "quantity", "truth")


@functools.cache
def _design(modified: Modified) -> "bs.Design":
    rng = np.random.default_rng(28)
    group = np.arange(200) % 2
    further = {f"x{number}": rng.normal(size=len(group)) for number in range(modified.further)}
    rows = pd.DataFrame({"group": group, "age": rng.normal(0.6 * group), **further})
    shared = {name: 0.15 * (number % 3 - 1) for number, name in enumerate(further)}
    shared |= {"group": 0.2, "age": 0.3} if modified.prognostic else {"group": 0.0}
    first, second = modified.prevention
    relapse = shared | {"confounder": -0.4}
    treated = bs.Hazard(0.16 * np.exp(first), relapse | {"group": shared["group"] + second - first})
    return bs.Design(
        confounder=tuple(bs.Hazard(lambda t, rate=rate: rate * np.exp(-0.5 * t), shared) for rate in (0.3, 0.25)),
        intermediate=(bs.Hazard(0.16, relapse), treated),
        terminal=tuple(bs.Hazard(rate, shared | {"confounder": 0.5, "intermediate": 2.0}) for rate in (0.04, 0.03)),
        covariates=rows,
        treatment=lambda rows: special.expit(0.4 * rows["age"] - 0.3 * rows["group"]),
        censoring=(3.0, 8.0),
        end=8.0,
        frailty=bs.Frailty("normal", scale=modified.alpha) if modified.alpha else "none",
    )
