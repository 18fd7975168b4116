"""Drawing the times that a cohort's records leave open."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from ..data.records import Records
from ..hazards import Hazards
from ..likelihood.packing import PackedLikelihood
from .joint import HazardModel


def completed(model: HazardModel, hazards: Hazards, rng: np.random.Generator) -> Iterator[Records]:
    """For each draw of the hazards, the cohort with one exact history for each subject, drawn by its probability."""
    records = model.structure.records
    candidates = model.table.candidates
    likelihood = PackedLikelihood.of(model.table, model.grid, model.frailty, by_history=True)
    firsts = np.searchsorted(candidates.subject, np.arange(len(records)))
    for rate, coefficient, scale in zip(hazards.rate, hazards.coefficient, hazards.frailty_scale, strict=True):
        log_chance = likelihood(np.log(rate), coefficient, scale[model.law.free_arms]).pointwise
        chosen = np.lexsort((-log_chance - rng.gumbel(size=len(candidates)), candidates.subject))[firsts]
        exact = {name: getattr(candidates, name)[chosen] for name in ("entry", "end", "event_time")}
        yield dataclasses.replace(records, windows=None, **exact)
