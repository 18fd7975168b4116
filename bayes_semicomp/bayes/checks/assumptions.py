"""Quick checks of the Markov, proportional-hazards, linearity and additivity assumptions, from a fit that makes them.

Each check is the Bayes factor for one group of the adaptive model's departures. To second order it needs only their
score's posterior mean, and their information less the score's posterior variance. So it allows for the frailty and
for every other parameter, and needs no refit.
"""

import dataclasses
import functools
import itertools
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from ...episodes.departures import DURATION, FLEXIBLE_KINDS, VARYING_COVARIATES, VARYING_EVENTS, Departure, Flexibility
from ...episodes.flexible import SHAPES, flexibility_of
from ...episodes.rows import Candidates
from ...episodes.smooths import CURVES, INTERACTIONS, bases_of
from ...episodes.structure import Structure
from ...episodes.table import EpisodeTable
from ...episodes.terms import Covariate
from ...likelihood.packing import PackedLikelihood
from ...priors.settings import Priors, density_of
from ...tasks import on_threads, serial_blas
from ..model.joint import Arguments, HazardModel, Values

CLEAR_FAILURE = 30
"""The Bayes factor above which a check has failed, if it is the only one of its assumption and event."""
LINEARITY = "linearity"
ADDITIVITY = "additivity"
OF_COVARIATES = {CURVES: LINEARITY, INTERACTIONS: ADDITIVITY}
"""The assumptions that are checked covariate by covariate, under the kind of departure that relaxes each."""
_FEW_SHAPES = {DURATION: 3, VARYING_EVENTS: 2, VARYING_COVARIATES: 1}
_DRAWS = 256
_LEAST_DRAWS = 100
_MOST_SUBJECTS = 5000
_MOST_HISTORIES = 60_000
_MOST_NAMED = 6
_LEAST_INFORMATION = 0.1
"""The share of the information that is taken to be left at the least. A smaller one is lost in Monte Carlo error."""
_STEP = 1e-4
_CHANGES_WITH = {"band": "time since intermediate", "ill": "intermediate", "period": "time"}


class _Question(NamedTuple):
    """Whether the effect of a ``term`` on an ``event`` changes with something, against an ``assumption``."""

    assumption: str
    event: str
    term: str
    changes_with: str


def assumption_table(model: HazardModel, values: Values) -> pd.DataFrame:
    """One row for each group of departures that the model lacks."""
    arguments = Arguments.of(values)
    factors = _bayes_factors(model, arguments) if len(arguments.log_hazard) >= _LEAST_DRAWS else {}
    table = pd.DataFrame(list(factors), columns=_Question._fields).assign(bayes_factor=np.array([*factors.values()]))
    rivals = table.groupby(["assumption", "event"])["term"].transform("size")
    threshold = CLEAR_FAILURE * rivals.where(table["assumption"].isin(OF_COVARIATES.values()), 1)
    return table.assign(passed=~(table["bayes_factor"] > threshold), threshold=threshold)


def _bayes_factors(model: HazardModel, arguments: Arguments) -> dict[_Question, float]:
    """The arms depart in time each on its own, and from linearity and additivity together."""
    wider = dataclasses.replace(model.structure, flexibility=_widened(model))
    is_added = ~np.isin(wider.flexibility.labels, model.flexibility.labels)
    if not is_added.any():
        return {}
    with serial_blas():
        score, variance, information = _Scores(model, wider, is_added).moments(arguments)
    members = defaultdict(list)
    for place, question in enumerate(itertools.compress(_questions(wider), is_added)):
        members[question].append(place)
    arms = np.eye(len(model.arms))
    factors = {}
    for question, places in members.items():
        by_arm = arms.sum(axis=0, keepdims=True) if question.assumption in OF_COVARIATES.values() else arms
        along = np.kron(by_arm, np.eye(is_added.sum())[places])
        factors[question] = _bayes_factor(along @ score, along @ variance @ along.T, along @ information @ along.T)
    return factors


def _widened(model: HazardModel) -> Flexibility:
    """The model's own departures, and then the first few shapes of the others. A ``SemiMarkov`` gets none in time."""
    records = model.structure.records
    existing = model.flexibility
    kinds = () if model.structure.semi_markov else FLEXIBLE_KINDS
    every = flexibility_of(records, kinds, model.edges, SHAPES | _FEW_SHAPES)
    had = {(departure.parent, departure.axis) for departure in existing.departures}
    added = [departure for departure in every.departures if (departure.parent, departure.axis) not in had]
    cuts = existing.duration_cuts if DURATION in existing.kinds else every.duration_cuts
    bases = bases_of(records, [kind for kind in OF_COVARIATES if kind not in existing.kinds])
    return Flexibility(kinds, cuts, every.period_cuts, (*existing.departures, *added), (*existing.bases, *bases))


def _questions(structure: Structure) -> list[_Question]:
    """The one on which each of an arm's departures bears."""
    flexibility = structure.flexibility
    found = [_in_time(structure, departure) for departure in flexibility.departures for _ in departure.basis]
    for smooth in flexibility.smooths.values():
        covariates = smooth.function.covariates
        found.append(_Question(OF_COVARIATES.get(smooth.kind, ""), smooth.event, covariates[0], covariates[-1]))
    return found


def _in_time(structure: Structure, departure: Departure) -> _Question:
    parent = structure.parent_of(departure)
    term = "(covariates)" if isinstance(parent, Covariate) or departure.axis == "ill" else parent.name
    assumption = "Markov" if departure.axis == "band" else "proportional hazards"
    return _Question(assumption, parent.predictor.node.name, term, _CHANGES_WITH[departure.axis])


class _Scores:
    """The log-likelihood's gradient in those of a wider structure's departures that it adds to a model."""

    def __init__(self, model: HazardModel, wider: Structure, is_added: np.ndarray) -> None:
        table = EpisodeTable.of(wider, _some_of(model))
        self.likelihood = PackedLikelihood.of(table, model.grid, model.frailty, centres=model.centres)
        self.arms = len(model.arms)
        self.is_added = is_added
        self.added = int(is_added.sum())

    def at(self, point: list[np.ndarray], added: np.ndarray) -> np.ndarray:
        """The (arm, coefficient) gradient at a draw, with the added departures at these values in every arm."""
        log_hazard, coefficient, scale = point
        shared, had = np.split(coefficient, [len(coefficient) - self.arms * (~self.is_added).sum()])
        departures = np.empty((self.arms, len(self.is_added)))
        departures[:, ~self.is_added] = had.reshape(self.arms, -1)
        departures[:, self.is_added] = added
        gradient = self.likelihood(log_hazard, np.r_[shared, departures.ravel()], scale).by_coefficient
        return gradient[len(shared) :].reshape(departures.shape)[:, self.is_added]

    def moments(self, arguments: Arguments) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The score's posterior mean and variance, and the information at the posterior mean."""
        zeros = np.zeros(self.added)
        draws = np.unique(np.linspace(0, len(arguments.log_hazard) - 1, _DRAWS).astype(int))
        scores = np.array(
            on_threads(lambda draw: self.at(arguments.at(draw), zeros).ravel(), draws, "Checking the model")
        )
        mean = [argument.mean(axis=0) for argument in arguments]
        moved = on_threads(lambda step: self.at(mean, step), _STEP * np.eye(self.added), "Checking the model")
        by_arm = (self.at(mean, zeros) - np.reshape(moved, (self.added, self.arms, self.added))) / _STEP
        centred = scores - scores.mean(axis=0)
        information = linalg.block_diag(*np.swapaxes(by_arm, 0, 1))
        return scores.mean(axis=0), centred.T @ centred / (len(draws) - 1), (information + information.T) / 2


def _some_of(model: HazardModel) -> Candidates:
    """The histories of all the subjects or, in a large cohort, of enough of them to show a clear failure."""
    records = model.structure.records
    candidates = model.table.candidates
    share = min(_MOST_SUBJECTS / len(records), _MOST_HISTORIES / len(candidates))
    chance = np.empty(len(records))
    chance[np.lexsort((*records.event_time.T, records.end, records.arm))] = np.random.default_rng(0).random(
        len(records)
    )
    return candidates.select(np.flatnonzero(chance[candidates.subject] < share))


@functools.cache
def _scales() -> np.ndarray:
    """Equally likely scales under the default prior."""
    prior = density_of(Priors().departure)
    return prior.family.quantile((np.arange(64) + 0.5) / 64, *prior.parameters)  # type: ignore[arg-type]


def _bayes_factor(score: np.ndarray, variance: np.ndarray, information: np.ndarray) -> float:
    """For normal departures, averaged over the default prior of their scale."""
    values, vectors = linalg.eigh(information)
    root = vectors * np.sqrt(np.maximum(values, 1e-9))
    explained, directions = linalg.eigh(variance, root @ root.T)
    directions = root @ root.T @ directions
    left, directions = linalg.eigh((directions * np.maximum(1 - explained, _LEAST_INFORMATION)) @ directions.T)
    squares = _scales()[:, None] ** 2
    by_scale = ((score @ directions) ** 2 / (left + 1 / squares) - np.log1p(squares * left)).sum(axis=1) / 2
    return float(np.exp(min(special.logsumexp(by_scale, b=1 / len(squares)), 690)))


def assumption_problems(
    table: pd.DataFrame, labels: Mapping[str, str], titles: Mapping[str, str], *, semi_markov: bool
) -> list[str]:
    """One problem that names the failed checks, if any. ``labels`` are the events', and ``titles`` the covariates'."""
    failed = table[~table["passed"]].sort_values("bayes_factor", ascending=False)
    if failed.empty:
        return []
    rank = failed.groupby("assumption").cumcount()
    findings = [_finding(row, labels, titles) for _, row in failed[rank < _MOST_NAMED].iterrows()]
    if unnamed := len(failed) - len(findings):
        findings.append(f"and {unnamed} more in assumption_checks()")
    return [
        f"The data contradict the model, which is no fault of the sampler: {'; '.join(findings)}. Such a misfit can "
        f"leave confounding in, or pass for frailty. Fit again with model='adaptive'"
        f"{' in place of semi_markov' if semi_markov else ''}."
    ]


def _finding(row: pd.Series, labels: Mapping[str, str], titles: Mapping[str, str]) -> str:
    event = labels[row["event"]]
    names = titles if row["assumption"] in OF_COVARIATES.values() else labels
    term, other = (names.get(name, name) for name in row[["term", "changes_with"]])
    effect = (
        f"covariates' effects on {event} change" if term == "(covariates)" else f"effect of {term} on {event} changes"
    )
    in_time = {
        "time since intermediate": f"hazard of {event} changes with the time since {labels['intermediate']}",
        "intermediate": f"{effect} after {labels['intermediate']}",
        "time": f"{effect} over time",
    }
    of_covariates = {LINEARITY: f"effect of {term} on {event} is not a line", ADDITIVITY: f"{effect} with {other}"}
    words = of_covariates.get(row["assumption"]) or in_time[row["changes_with"]]
    size = f"{row['bayes_factor']:,.0f}" if row["bayes_factor"] < 1e6 else "over a million"
    return f"the {words} (against the {row['assumption']} assumption, Bayes factor {size})"
