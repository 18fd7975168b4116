"""A cohort that holds every possible record once, in three bins, and the curves as a functional of their chances.

Hazards are (covariate, arm, bin, jump, code) arrays. Jump 0 is censoring, and a code has a bit for each event so far.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import bayes_semicomp as bs
from bayes_semicomp.tasks import quietly

BINS = 3


@dataclass
class Case:
    """``at_risk`` and ``happened`` have a leading axis of records."""

    confounders: int
    frame: pd.DataFrame
    at_risk: np.ndarray
    happened: np.ndarray

    @classmethod
    def of(cls, confounders):
        jumps = confounders + 3
        lives = [(x, arm, steps) for x in (0, 1) for arm in (0, 1) for steps in _lives(jumps, 0, 0)]
        at_risk, happened = np.zeros((2, len(lives), 2, 2, BINS, jumps, 2 ** (jumps - 2)))
        rows = []
        for number, (x, arm, steps) in enumerate(lives):
            for bin, jump, code, made in steps:
                at_risk[number, x, arm, bin, jump, code] = 1
                happened[number, x, arm, bin, jump, code] = made
            times = {jump: bin + 1 for bin, jump, _, made in steps if made}
            end = times[0] - 0.5 if 0 in times else times.get(jumps - 1, BINS)
            events = {f"time{jump}": times.get(jump, end) for jump in range(1, jumps)}
            rows.append({"x": x, "arm": arm, **events} | {f"seen{jump}": jump in times for jump in range(1, jumps)})
        return cls(confounders, pd.DataFrame(rows), at_risk, happened)

    @property
    def cohort(self):
        *confounders, intermediate, terminal = ((f"time{j}", f"seen{j}") for j in range(1, self.confounders + 3))
        events = {
            "confounder": dict(zip("ab", confounders, strict=True)) if confounders[1:] else [*confounders, None][0]
        }
        events |= {"intermediate": intermediate, "terminal": terminal}
        with quietly():
            return bs.Cohort(self.frame, treatment="arm", **events, covariates=["x"], resolution=0)

    def chances(self, hazards, treated):
        """Of each record, if the covariate is a fair coin and ``treated`` is the chance of arm 1 at each value."""
        factors = np.where(self.happened > 0, hazards, 1 - hazards) ** self.at_risk
        of_arm = np.abs(1 - self.frame["arm"] - treated[self.frame["x"]]).to_numpy()
        return factors.reshape(len(factors), -1).prod(axis=1) * of_arm / 2

    def functional(self, chances, world):
        """The (bin, living or dead, code) masses of a world. Records are weighted for their own chance of censoring."""
        counts = [np.tensordot(chances, table, 1) for table in (self.happened, self.at_risk)]
        losses = (counts[0] / np.maximum(counts[1], 1e-300))[:, :, :, 0]
        staying = np.cumprod(1 - (self.at_risk[:, :, :, :, 0] * losses).sum(axis=(1, 2, 4)), axis=1)
        made, exposed = (
            np.einsum("ib,ixzbjc->xzbjc", chances[:, None] / staying, table) for table in (self.happened, self.at_risk)
        )
        hazards = made / np.maximum(exposed, 1e-300)
        return sum(chances[self.frame["x"] == x].sum() * _masses(hazards[x], world)[0] for x in (0, 1))


def _lives(jumps, step, code):
    """Every way on from a step, as lists of (bin, jump, code, whether the jump was made)."""
    bin, jump = divmod(step, jumps)
    if bin == BINS:
        return [[]]
    bit = 1 << (jump - 1) if 0 < jump < jumps - 1 else 0
    if code & bit:
        return _lives(jumps, step + 1, code)
    after = _lives(jumps, step + 1, code | bit) if bit else [[]]
    return [[(bin, jump, code, 1), *rest] for rest in after] + [
        [(bin, jump, code, 0), *rest] for rest in _lives(jumps, step + 1, code)
    ]


def _masses(hazards, world):
    """Also the mean hazard of the intermediate event in each bin."""
    jumps, codes = hazards.shape[-2:]
    arms = [None, *[world.confounder] * (jumps - 3), world.intermediate, world.terminal]
    if world.draw:
        drawn = _masses(hazards, type(world)("natural", *[world.intermediate] * 3))[1]
    living, dead = np.eye(codes)[0], np.zeros(codes)
    masses, means = [], []
    for bin in range(BINS):
        for jump in range(1, jumps - 1):
            bit = 1 << (jump - 1)
            free = np.flatnonzero(np.arange(codes) & bit == 0)
            hazard = hazards[arms[jump], bin, jump, free]
            if jump == jumps - 2:
                means.append(np.average(hazard, weights=living[free]))
                hazard = drawn[bin] if world.draw else 1 - (1 - hazard) ** world.factor
            living[free | bit] += living[free] * hazard
            living[free] *= 1 - hazard
        dead = dead + living * hazards[world.terminal, bin, -1]
        living = living * (1 - hazards[world.terminal, bin, -1])
        masses.append([living.copy(), dead])
    return np.array(masses), means
