"""Values that are missing not at random.

Under a shift d, the chance that a value is missing is exp(d x its score) times what else it would be, given all that is
seen. The rest of that chance does not involve the model's parameters. So only the candidates' weights change.
"""

import dataclasses

import numpy as np

from .rows import Candidates
from .structure import Structure

type Shifts = tuple[tuple[str, float], ...]
"""Names from ``shiftable``, each with its shift."""


def shiftable(structure: Structure) -> list[str]:
    """The covariates with gaps, the later levels of those that have several, and the events with unknown statuses."""
    return [*_by_profile(structure), *_unsure_events(structure)]


def shifted(candidates: Candidates, structure: Structure, shifts: Shifts) -> Candidates:
    """The candidates with their weights tilted."""
    log_weight = candidates.log_weight.copy()
    for name, shift in shifts:
        if (event := _unsure_events(structure).get(name)) is None:
            log_weight += shift * _by_profile(structure)[name][candidates.profile]
        else:
            assert structure.records.windows is not None
            unsure = structure.records.windows.unsure[candidates.subject, event]
            log_weight += shift * (unsure & np.isfinite(candidates.event_time[:, event]))
    return dataclasses.replace(candidates, log_weight=log_weight)


def _by_profile(structure: Structure) -> dict[str, np.ndarray]:
    """Each profile's score, which is 0 where the value was recorded."""
    scores = {}
    for logit in structure.covariate_model.logits:
        columns = logit.coding.values[logit.level].T * logit.missing
        scores[logit.name] = columns.sum(axis=0)
        if len(columns) > 1:
            scores |= dict(zip(logit.coding.names, columns, strict=True))
    return scores


def _unsure_events(structure: Structure) -> dict[str, int]:
    windows = structure.records.windows
    events = () if windows is None else np.flatnonzero(windows.unsure.any(axis=0)).tolist()
    return {structure.graph.names[event]: event for event in events}
