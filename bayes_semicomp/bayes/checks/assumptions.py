"""Quick checks of the Markov and proportional-hazards assumptions, from a fit that makes them.

Each check is the Bayes factor for one group of the flexible model's departures. To second order it needs only their
score's posterior mean, and their information less the score's posterior variance. So it allows for the frailty and
for every other parameter, and needs no refit.
"""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import linalg, special

from ...episodes.departures import DURATION, KINDS, VARYING_COVARIATES, VARYING_EVENTS, Departure, Flexibility
from ...episodes.flexible import SHAPES, flexibility_of
from ...episodes.rows import Candidates
from ...episodes.structure import Structure
from ...episodes.table import EpisodeTable
from ...episodes.terms import Covariate
from ...likelihood.packing import PackedLikelihood
from ...priors.settings import Priors, density_of
from ...tasks import on_threads, serial_blas
from ..model.joint import Arguments, HazardModel, Values

CLEAR_FAILURE = 30
"""The Bayes factor above which a check has failed."""
COLUMNS = ["assumption", "event", "term", "changes_with", "bayes_factor", "passed"]
_NO_CHECKS = pd.DataFrame(columns=COLUMNS).astype({"bayes_factor": float, "passed": bool})
_FEW_SHAPES = {DURATION: 3, VARYING_EVENTS: 2, VARYING_COVARIATES: 1}
_DRAWS = 256
_LEAST_DRAWS = 100
_MOST_SUBJECTS = 5000
_MOST_HISTORIES = 60_000
_LEAST_INFORMATION = 0.1
"""The share of the information that is taken to be left at the least. A smaller one is lost in Monte Carlo error."""
_STEP = 1e-4
_CHANGES_WITH = {"band": "time since intermediate", "ill": "intermediate", "period": "time"}


def assumption_table(model: HazardModel, values: Values) -> pd.DataFrame:
    """One row for each group of departures that the model lacks. A ``SemiMarkov`` model is not checked."""
    arguments = Arguments.of(values)
    if model.structure.semi_markov or model.flexibility.kinds == KINDS or len(arguments.log_hazard) < _LEAST_DRAWS:
        return _NO_CHECKS
    wider = dataclasses.replace(model.structure, flexibility=_widened(model))
    if wider.flexibility.labels == model.flexibility.labels:
        return _NO_CHECKS
    with serial_blas():
        score, variance, information = _Scores(model, wider).moments(arguments)
    had = len(model.flexibility.labels)
    group_of = np.tile(wider.flexibility.scale_of[had:], len(model.arms))
    rows = []
    for group in np.unique(group_of):
        members = group_of == group
        factor = _bayes_factor(
            score[members], variance[np.ix_(members, members)], information[np.ix_(members, members)]
        )
        scale = wider.flexibility.scales[group]
        first = next(departure for departure in wider.flexibility.departures if departure.scale == scale)
        rows.append((*_described(wider, first), factor, not factor > CLEAR_FAILURE))
    return pd.DataFrame(rows, columns=COLUMNS)


def _widened(model: HazardModel) -> Flexibility:
    """The model's own departures, and then the first few shapes of all the others."""
    existing = model.flexibility
    every = flexibility_of(model.structure.records, KINDS, model.edges, SHAPES | _FEW_SHAPES)
    had = {(departure.parent, departure.axis) for departure in existing.departures}
    added = [departure for departure in every.departures if (departure.parent, departure.axis) not in had]
    cuts = existing.duration_cuts if DURATION in existing.kinds else every.duration_cuts
    return Flexibility(KINDS, cuts, every.period_cuts, (*existing.departures, *added))


def _described(structure: Structure, departure: Departure) -> tuple[str, str, str, str]:
    parent = structure.parent_of(departure)
    term = "(covariates)" if isinstance(parent, Covariate) or departure.axis == "ill" else parent.name
    assumption = "Markov" if departure.axis == "band" else "proportional hazards"
    return assumption, parent.predictor.node.name, term, _CHANGES_WITH[departure.axis]


class _Scores:
    """The log-likelihood's gradient in the departures that a wider structure adds to a model."""

    def __init__(self, model: HazardModel, wider: Structure) -> None:
        table = EpisodeTable.of(wider, _some_of(model))
        self.likelihood = PackedLikelihood.of(table, model.grid, model.frailty, centres=model.centres)
        self.arms = len(model.arms)
        self.had = len(model.flexibility.labels)
        self.added = len(wider.flexibility.labels) - self.had

    def at(self, point: list[np.ndarray], added: np.ndarray) -> np.ndarray:
        """The (arm, coefficient) gradient at a draw, with the added departures at these values in every arm."""
        log_hazard, coefficient, scale = point
        shared, had = np.split(coefficient, [len(coefficient) - self.arms * self.had])
        departures = np.c_[had.reshape(self.arms, self.had), np.tile(added, (self.arms, 1))]
        gradient = self.likelihood(log_hazard, np.r_[shared, departures.ravel()], scale).by_coefficient
        return gradient[len(shared) :].reshape(departures.shape)[:, self.had :]

    def moments(self, arguments: Arguments) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The score's posterior mean and variance, and the information at the posterior mean."""
        zeros = np.zeros(self.added)
        draws = np.unique(np.linspace(0, len(arguments.log_hazard) - 1, _DRAWS).astype(int))
        scores = np.array(on_threads(lambda draw: self.at(arguments.at(draw), zeros).ravel(), draws))
        mean = [argument.mean(axis=0) for argument in arguments]
        moved = on_threads(lambda step: self.at(mean, step), _STEP * np.eye(self.added))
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


def assumption_problems(table: pd.DataFrame, labels: Mapping[str, str]) -> list[str]:
    """One problem that names each failed check, if there is any."""
    failed = table[~table["passed"]].sort_values("bayes_factor", ascending=False)
    if failed.empty:
        return []
    findings = "; ".join(_finding(row, labels) for _, row in failed.iterrows())
    return [
        f"The data contradict the model, which is no fault of the sampler: {findings}. Such a misfit can pass for "
        "frailty and move the effects. Fit again with flexible=True."
    ]


def _finding(row: pd.Series, labels: Mapping[str, str]) -> str:
    event = labels[row["event"]]
    term = labels.get(row["term"], row["term"])
    effect = (
        f"covariates' effects on {event} change" if term == "(covariates)" else f"effect of {term} on {event} changes"
    )
    words = {
        "time since intermediate": f"hazard of {event} changes with the time since {labels['intermediate']}",
        "intermediate": f"{effect} after {labels['intermediate']}",
        "time": f"{effect} over time",
    }
    size = f"{row['bayes_factor']:,.0f}" if row["bayes_factor"] < 1e6 else "over a million"
    return f"the {words[row['changes_with']]} (against the {row['assumption']} assumption, Bayes factor {size})"
