"""The design "registry": transplant patients as a registry records them. docs/designs.md describes it.

Times are months. Its sizes, and its kinds of missing value, follow the cohort that Deng, Wang, Zhang and Zhan analyse.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from ..episodes.structure import SemiMarkov
from ..episodes.terms import spans_after
from ..frailty import Frailty
from .designs import Design, Hazard, log_normal_density
from .observed import SimulatedTable

_PATIENTS = 2000
_CENTRES = 100
_TREATED = 1 / 6
_COVARIATES = ["age", "poor_status", "hodgkin"]
_SLOPES = {"confounder": (0.005, 0.1, 0.0), "intermediate": (0.0, 0.4, -0.4), "terminal": (0.02, 0.5, -0.3)}
_CENTRE_SD = {"confounder": 0.3, "intermediate": 0.2, "terminal": 0.25}
_CENTRE_CORRELATION = {"confounder": 0.0, "intermediate": -0.4, "terminal": -0.4}
"""With the centre's preference for the treatment: those that favour it do better."""
_SINCE_RELAPSE = np.array([0.5, 1, 1.5, 2, 4, 5, 6, 8, 10, 12, 16, 24])
_INCOMPLETE = np.array([[0.09, 0.165], [0.10, 0.25]])
"""The chance of an incomplete row, by arm and then by death."""
_GAPS = {
    ("poor_status",): 0.2,
    ("confounder_time", "confounder_status"): 0.6,
    ("intermediate_time", "intermediate_status"): 0.2,
}
"""The columns that an incomplete row lacks, with their chances."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Registry(Design):
    """A design in which death depends on the time since relapse, and whose cohorts are recorded imperfectly."""

    _pieces = 200
    _semi_markov = SemiMarkov(cuts=_SINCE_RELAPSE.tolist())


def registry_design() -> Registry:
    patients = _patients(np.random.default_rng(0))
    events: dict[str, Any] = {event: (_hazard(event, 0), _hazard(event, 1)) for event in _SLOPES}
    return Registry(
        **events,
        end=72.0,
        covariates=patients,
        treatment=_propensity,
        censoring=(12.0, 84.0),
        frailty=Frailty("normal", scale=0.5),
    )


def _patients(rng: np.random.Generator) -> pd.DataFrame:
    """The population that cohorts are drawn from, with each patient's centre, its effects and their propensity."""
    sizes = rng.lognormal(sigma=0.8, size=_CENTRES)
    centre = np.r_[
        np.tile(np.arange(_CENTRES), 3), rng.choice(_CENTRES, _PATIENTS - 3 * _CENTRES, p=sizes / sizes.sum())
    ]
    hodgkin = rng.random(_PATIENTS) < 0.25
    age = np.clip(rng.normal(56 - 18 * hodgkin, 11), 18, 78).round()
    poor = rng.random(_PATIENTS) < special.expit(0.02 * (age - 50) - 0.5)
    patients = pd.DataFrame({"age": age - 50, "poor_status": poor * 1, "hodgkin": hodgkin * 1, "centre": centre + 1})
    preference = rng.standard_normal(_CENTRES)
    for event, correlation in _CENTRE_CORRELATION.items():
        score = correlation * preference + np.sqrt(1 - correlation**2) * rng.standard_normal(_CENTRES)
        patients[f"centre_on_{event}"] = _CENTRE_SD[event] * score[centre]
    log_odds = 0.02 * (age - 50) + 0.3 * poor - 0.4 * hodgkin + preference[centre]
    intercept = optimize.brentq(lambda intercept: special.expit(intercept + log_odds).mean() - _TREATED, -5, 5)
    return patients.assign(propensity=special.expit(intercept + log_odds))


def _propensity(patients: pd.DataFrame) -> pd.Series:
    return patients["propensity"]


def _baseline(event: str, z: int, t: np.ndarray) -> np.ndarray:
    return {
        "confounder": (0.55 + 0.25 * z) * log_normal_density(t, median=2.5, sigma=0.7) + 0.002,
        "intermediate": (0.035 - 0.014 * z) * np.exp(-t / 12) + 0.002,
        "terminal": (1 - 0.3 * z) * (0.012 * np.exp(-t / 8) + 0.002),
    }[event]


def _hazard(event: str, z: int) -> Hazard:
    states = {
        "confounder": {"intermediate": -0.3},
        "intermediate": {"confounder": -0.4},
        "terminal": {"confounder": 0.5, **_after_relapse()},
    }
    slopes = dict(zip(_COVARIATES, _SLOPES[event], strict=True))
    return Hazard(lambda t: _baseline(event, z, t), slopes | {f"centre_on_{event}": 1.0} | states[event])


def _after_relapse() -> dict[str, float]:
    """The hazard ratio of death rises from 3 to 20 at three months after relapse, and falls back to 3."""
    edges = np.r_[0, _SINCE_RELAPSE, 36]
    peaks = (edges[1:] + edges[:-1]) / 2 / 3
    first, *later = np.log(3 + 17 * peaks * np.exp(1 - peaks))
    names = [f"since intermediate[{span}]" for span in spans_after(_SINCE_RELAPSE)]
    return {"intermediate": first} | {name: log_ratio - first for name, log_ratio in zip(names, later, strict=True)}


def as_registered(exact: SimulatedTable, rng: np.random.Generator) -> SimulatedTable:
    """What the registry holds: times rounded up to months, some blanks, and nothing of the centres but their codes."""
    times = [f"{event}_time" for event in _SLOPES]
    frame = exact.frame.loc[:, :"centre"].astype(float)
    frame[times] = np.ceil(frame[times])
    frame["age"] += 50
    incomplete = rng.random(len(frame)) < _INCOMPLETE[exact.frame["arm"], exact.frame["terminal_status"]]
    kind = rng.choice(len(_GAPS), len(frame), p=list(_GAPS.values()))
    for place, columns in enumerate(_GAPS):
        frame.loc[incomplete & (kind == place), list(columns)] = np.nan
    recording = {"centre": "centre", "missing": "model", "resolution": 1, "rounding": "up", "time_unit": "months"}
    return dataclasses.replace(exact, frame=frame.astype("Int64"), covariates=_COVARIATES, recording=recording)
