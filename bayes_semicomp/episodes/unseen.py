"""States and covariate values that the curves pass through, but in which nobody in an arm was seen at risk.

A counterfactual world puts one arm's hazards on another arm's paths and covariates, so what any arm
reaches must be seen in all.
"""

import numpy as np
import pandas as pd

from ..arms import arm_names
from ..data.follow_up.risk_sets import RiskSet
from ..data.follow_up.timelines import MATERIAL
from ..data.records import Records
from ..errors import listing
from .rows import Episodes, Rows
from .structure import Structure
from .table import EpisodeTable

_CONSEQUENCE = "The curves rest on it, but only the prior or an arbitrary default decides it."


def unseen_problems(structure: Structure, labels: dict[str, str]) -> list[str]:
    """One sentence for each hazard or transition that a curve needs and an arm cannot show."""
    table = EpisodeTable.of(structure)
    problems = []
    for arm, name in enumerate(arm_names(labels)):
        findings = [*_unseen_states(table, arm, labels), *_unseen_covariates(structure.records, arm)]
        if structure.separate_baseline:
            findings += _unseen_baseline(table, arm, labels)
        problems += [f"In the arm {name!r} {finding}" for finding in findings]
    return problems


def _states(structure: Structure, rows: Rows, labels: dict[str, str]) -> dict[str, np.ndarray]:
    """The rows in each state that has a coefficient, under words for that state."""
    graph = structure.graph
    after = repr(labels["intermediate"])
    states = {f"after {after}": rows.ill}
    for level, name in enumerate(graph.visit_levels):
        states[f"at {labels['confounder']!r} = {name}"] = rows.level == level
    for event in graph.confounders:
        states[f"after {labels[graph.names[event]]!r}"] = (rows.level >> event) & 1 > 0
    for band, cut in enumerate(structure.semi_markov.cuts if structure.semi_markov else (), start=1):
        states[f"{cut:g} or more after {after}"] = rows.band == band
    return states


def _unseen_states(table: EpisodeTable, arm: int, labels: dict[str, str]) -> list[str]:
    records = table.structure.records
    by_event: dict[str, Rows] = dict(zip(records.graph.names, table.episodes, strict=True))
    if table.transitions is not None:
        by_event["confounder"] = table.transitions
    findings = []
    for event, rows in by_event.items():
        shows = records.arm[rows.subject] == arm
        if isinstance(rows, Episodes):
            shows &= rows.observed & ((rows.stop > rows.start) | rows.status)
        for words, inside in _states(table.structure, rows, labels).items():
            unseen = not (inside & shows).any() or (event == "terminal" and _cut_short(table, arm, inside))
            if unseen and _largest_share(records, rows.subject[inside]) >= MATERIAL:
                findings.append(
                    f"nobody is at risk of {labels[event]!r} {words} for any length of time, so that hazard is "
                    "unknown there. "
                    f"{_CONSEQUENCE} Check that follow-up goes on in that state, or report only the total effect."
                )
    return findings


def _largest_share(records: Records, subjects: np.ndarray) -> float:
    """The share of their arm that these subjects make up, in the arm where it is largest."""
    return float((records.count_by_arm(np.unique(subjects)) / records.arm_sizes).max())


def _cut_short(table: EpisodeTable, arm: int, inside: np.ndarray) -> bool:
    """Whether follow-up all but stops when subjects enter a state, and not because they die."""
    records = table.structure.records
    rows = table.episodes[-1]
    in_state = inside & (records.arm[rows.subject] == arm)
    subjects, first = np.unique(rows.subject[in_state], return_index=True)
    onset = rows.start[in_state][first]
    died = np.isfinite(records.terminal_time[subjects])
    followed = records.end[subjects] - onset
    wanted = np.maximum(records.well_followed - onset, 0)
    return len(subjects) >= 5 and followed.sum() < 0.02 * wanted.sum() and (died.mean() < 0.8 or not followed.any())


def _unseen_covariates(records: Records, arm: int) -> list[str]:
    findings = []
    for name, with_gaps in records.encoding.frame.items():
        column = with_gaps.dropna()
        categorical = isinstance(column.dtype, pd.CategoricalDtype)
        values = (column.cat.codes if categorical else column).to_numpy()
        in_arm = values[records.arm[with_gaps.notna()] == arm]
        if not in_arm.size:
            findings.append(f"{name!r} is always missing, so its effect is unknown there. {_CONSEQUENCE} Leave it out.")
            continue
        if not categorical and in_arm.min() < in_arm.max():
            continue
        absent = ~np.isin(values, np.unique(in_arm))
        if absent.mean() >= MATERIAL:
            findings.append(
                f"nobody has {name!r} = {listing(column[absent].unique(), 3)}, which {absent.mean():.0%} of the cohort "
                f"have, so their hazard is unknown there. {_CONSEQUENCE} Merge levels, or leave those subjects out."
            )
    return findings


def _unseen_baseline(table: EpisodeTable, arm: int, labels: dict[str, str]) -> list[str]:
    """Spans in which death's own baseline after the intermediate event is unseen, while another arm needs it."""
    records = table.structure.records
    risk_sets = [_after_intermediate(table, member) for member in records.arms]
    for start, stop in risk_sets[arm].spans_below(1, records.well_followed):
        exposure = np.array([risk_set.exposure(start, stop) for risk_set in risk_sets])
        present = (exposure / (stop - start) / records.arm_sizes).max()
        if present * risk_sets[arm].risk_across(start, stop) >= MATERIAL:
            return [
                f"nobody is at risk of {labels['terminal']!r} after {labels['intermediate']!r} from time {start:.4g} "
                f"to {stop:.4g}, so its separate baseline is unknown then. {_CONSEQUENCE} Leave separate_baseline out."
            ]
    return []


def _after_intermediate(table: EpisodeTable, arm: int) -> RiskSet:
    rows = table.observed(arm, table.structure.graph.terminal)
    rows = rows.select(rows.ill)
    return RiskSet(rows.start, rows.stop, rows.status, rows.status)
