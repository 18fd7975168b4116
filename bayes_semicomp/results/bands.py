"""The bootstrap's simultaneous bands where events are few.

Resamples hold only the events that were seen. Before the first of them every resample gives a risk of 0, and
just after it their spread is far too small, so a band built from them alone misses the true curve.
"""

import numpy as np
from scipy import special

from ..data.follow_up.timelines import Timelines
from ..errors import FitWarning, warn
from .intervals import Sample
from .outcomes import outcome_times

LEAST_EVENTS = 5
"""The events that each arm needs before the band of an effect has limits."""


def curve_band(
    sample: Sample, at_risk: np.ndarray, top: np.ndarray | float, level: float, interval: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """A band for curves between 0 and ``top``, widened to Wilson's (1927) score limits at the same critical value.

    Those take the resamples' spread as that of a proportion, or ``at_risk`` as its sample size if there is none.
    """
    lower, upper = sample.simultaneous_bounds(level, interval)
    critical = special.ndtri((1 + level) / 2) * sample.stretch(level, "normal")
    with np.errstate(all="ignore"):
        share = np.nan_to_num(sample.estimate / top)
        variance = share * (1 - share)
        size = np.where((sample.sd > 1e-12) & (variance > 0), variance * (top / sample.sd) ** 2, np.maximum(at_risk, 1))
    weight = critical**2 / size
    centre = (share + weight / 2) / (1 + weight)
    half = np.sqrt(weight * variance + weight**2 / 4) / (1 + weight)
    return np.minimum(lower, top * (centre - half)), np.maximum(upper, top * (centre + half))


def effect_band(
    sample: Sample, times: np.ndarray, first: np.ndarray, outcome: str, level: float, interval: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """A band for effects, with no limits (NaN) at the times that come before their ``first`` informative one."""
    informed = times >= first
    lower, upper = np.full((2, *sample.estimate.shape), np.nan)
    if informed.any():
        lower[:, informed], upper[:, informed] = sample.at(informed).simultaneous_bounds(level, interval)
    if (~informed & (times > 0)).any():
        when = f"before time {first.max():.4g}" if np.isfinite(first.max()) else "at any time"
        warn(
            f"The bootstrap's simultaneous band has no limits for the effects {when}, while an arm has had fewer than "
            f"{LEAST_EVENTS} {outcome} events: resamples cannot show how uncertain they are. A posterior's band can.",
            FitWarning,
        )
    return lower, upper


def first_informative_time(records: Timelines, outcome: str = "terminal") -> float:
    """When every arm has had ``LEAST_EVENTS`` of an outcome's events; infinite if one never has."""
    events = (np.sort(outcome_times(records, outcome)[records.arm == arm]) for arm in records.arms)
    return float(max(times[LEAST_EVENTS - 1] if len(times) >= LEAST_EVENTS else np.inf for times in events))
