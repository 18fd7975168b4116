"""An outcome as a cohort shows it: its name, and when each subject had it."""

import dataclasses

import numpy as np

from ..arms import Pair
from ..data.cohort import Cohort, captions_of, records_of
from ..data.follow_up.timelines import Timelines
from ..figures.captions import Captions
from ..identification.outcomes import AFTER, ANY, CONFOUNDER, EITHER, WITHOUT


def outcome_label(cohort: Cohort, outcome: str) -> str:
    """Words for an outcome, in the user's own labels."""
    labels = cohort.labels
    events = records_of(cohort).graph.names
    combined = {
        WITHOUT: "{terminal} without {intermediate}",
        AFTER: "{terminal} after {intermediate}",
        EITHER: "{intermediate} or {terminal}",
    }
    if outcome == ANY and ANY not in events:
        return f"{', '.join(labels[name] for name in events[:-1])} or {labels[events[-1]]}"
    if outcome == CONFOUNDER and CONFOUNDER not in events:
        return " or ".join(labels[name] for name in events[:-2])
    return combined[outcome].format_map(labels) if outcome in combined else labels[outcome]


def outcome_times(records: Timelines, outcome: str) -> np.ndarray:
    """When each subject was seen to have it; infinite if they were not."""
    by_name = dict(zip(records.graph.names, records.event_time.T, strict=True))
    ill = np.isfinite(records.intermediate_time)
    combined = {
        WITHOUT: np.where(ill, np.inf, records.terminal_time),
        AFTER: np.where(ill, records.terminal_time, np.inf),
        EITHER: np.minimum(records.intermediate_time, records.terminal_time),
        CONFOUNDER: records.event_time[:, :-2].min(axis=1, initial=np.inf),
        ANY: records.event_time.min(axis=1),
    }
    return (combined | by_name)[outcome]


def outcome_captions(cohort: Cohort, outcome: str, pair: Pair | None) -> Captions:
    """The captions of the cohort, or of a pair of its arms, for figures of an outcome."""
    records = records_of(cohort) if pair is None else records_of(cohort).of_pair(pair)
    leaves = outcome_times(records, EITHER if outcome == WITHOUT else outcome)
    label = outcome_label(cohort, outcome)
    return dataclasses.replace(captions_of(cohort, pair), outcome=label, outcome_exits=np.minimum(leaves, records.end))
