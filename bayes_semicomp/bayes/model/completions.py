"""What the posterior says of the times and covariates that a cohort's records leave open."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...arrays import one_each
from ...data.records import Records
from .joint import Arguments, HazardModel


@dataclass(frozen=True, eq=False)
class Completions:
    """The chance of each candidate history in each draw, given all that is recorded of its subject."""

    model: HazardModel
    arguments: Arguments

    def chances(self, draw: int) -> np.ndarray:
        subject = self.model.table.candidates.subject
        log_chance = self.model.likelihood_by_history(*self.arguments.at(draw)).pointwise
        firsts = np.flatnonzero(np.diff(subject, prepend=-1))
        chance = np.exp(log_chance - np.maximum.reduceat(log_chance, firsts)[subject])
        return chance / np.add.reduceat(chance, firsts)[subject]

    def profile_shares(self, draws: np.ndarray) -> np.ndarray:
        """(draw, profile) chances, which sum to 1 over each subject's profiles."""
        return np.array([np.bincount(self.model.table.candidates.profile, self.chances(draw)) for draw in draws])

    def with_exact_times(self, draw: int, rng: np.random.Generator) -> Records:
        """The cohort with one history for each subject, drawn by its chance."""
        candidates = self.model.table.candidates
        chosen = one_each(candidates.subject, np.log(np.maximum(self.chances(draw), 1e-300)), rng)
        exact = {name: getattr(candidates, name)[chosen] for name in ("entry", "end", "event_time")}
        return dataclasses.replace(self.model.structure.records, windows=None, **exact)
