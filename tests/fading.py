"""A truth for ``oracle`` in which deaths peak soon after the intermediate event, and the other effects fade."""

from dataclasses import dataclass

import numpy as np
import oracle
from recorded import recorded


@dataclass(frozen=True)
class Fading(oracle.Truth):
    rates: tuple = ((0.40, 0.30, 0.05), (0.15, 0.12, 0.05))
    alpha: tuple = (0.3, 0.3)

    def hazards(self, arms, t, x, b, level, onset):
        ill = onset <= t
        since = np.where(ill, t - onset, 0)
        fade = np.exp(-t / 2)
        peak = 0.6 + 2.2 * (since / 0.3) * np.exp(1 - since / 0.3)
        log_ratios = [
            0.3 * x + oracle.R_ON_L * ill,
            0.9 * fade * x - 1.8 * fade * level,
            0.6 * fade * x + 1.2 * fade * level + peak * ill,
        ]
        at_risk = [level == 0, ~ill, True]
        parts = zip(arms, log_ratios, at_risk, strict=True)
        return np.transpose(
            [self.rates[z][e] * np.exp(rate + self.alpha[z] * b) * risk for e, (z, rate, risk) in enumerate(parts)]
        )


@recorded
def true_effects(truth, times, n=400_000):
    """TE, IDE and IIE by simulation, within 0.0012 (one standard error) at the default size."""
    rng = np.random.default_rng(0)
    marginal = [oracle.references(truth, z, n // 4, rng)[0] for z in (0, 1)]
    natural = [oracle.live(truth, (z, z, z), n, rng).risk(times) for z in (0, 1)]
    drawn = [oracle.live(truth, (z2, z1, z2), n, rng, marginal[z1]).risk(times) for z1, z2 in ((0, 0), (0, 1), (1, 1))]
    return {"TE": natural[1] - natural[0], "IDE": drawn[1] - drawn[0], "IIE": drawn[2] - drawn[1]}
