"""Sentences on the times at which a cohort shows nothing of a hazard or a visit, because nobody or few are at risk."""

import numpy as np

from ...arms import arm_names
from .risk_sets import RiskSet
from .timelines import MATERIAL, Timelines

_THIN = 10
_LANDMARK = "Measure time from a landmark at which enough subjects are under observation."


def risk_set_problems(records: Timelines, labels: dict[str, str]) -> list[str]:
    """The empty risk sets, and the events among very few at risk, on which the usual span of the curves rests."""
    named: dict[tuple[int, float, float, bool], list[str]] = {}
    for empty in records.empty_risk_sets:
        if empty.start < records.well_followed:
            named.setdefault((empty.arm, empty.start, empty.stop, empty.before_entry), []).append(labels[empty.event])
    problems = [_nobody_at_risk(_arm_name(labels, key[0]), names, *key[1:]) for key, names in named.items()]
    return problems + _thin_findings(records, labels, with_events=True)


def thin_notices(records: Timelines, labels: dict[str, str]) -> list[str]:
    """Early risk sets so thin that they could easily have missed events."""
    return _thin_findings(records, labels, with_events=False)


def _arm_name(labels: dict[str, str], arm: int) -> str:
    return f"the arm {arm_names(labels)[arm]!r}"


def _nobody_at_risk(arm: str, events: list[str], start: float, stop: float, before_entry: bool) -> str:
    names = " and ".join(map(repr, events))
    if start == stop:
        return (
            f"Because of delayed entry, nobody in {arm} is under observation at the visit at time {start:g}. How "
            f"{names} changes there is unknown, so no curve past it can be trusted. Leave that visit out of the "
            "visits' times, or measure time from a later landmark."
        )
    return (
        f"{'Because of delayed entry, in' if before_entry else 'In'} {arm} there is nobody at risk for "
        f"{stop - start:.4g} units of time ({start:.4g} to {stop:.4g}) of {names}. That hazard is unknown then, so no "
        f"curve past {start:.4g} can be trusted. {_LANDMARK if before_entry else 'Report earlier times only.'}"
    )


def _thin_findings(records: Timelines, labels: dict[str, str], *, with_events: bool) -> list[str]:
    findings = []
    for arm in records.arms if records.entry.any() else ():
        where = f"Because of delayed entry, fewer than {_THIN} subjects in {_arm_name(labels, arm)} are"
        for event in records.graph.events:
            count, risk, until = _thin_start(records.risk_set(arm, event))
            opening = f"{where} at risk of {labels[records.graph.names[event]]!r} up to time {until:.4g}"
            if with_events and count:
                findings.append(f"{opening}, and {count} of them have it, which moves every later curve. {_LANDMARK}")
            elif not with_events and not count and risk >= MATERIAL:
                findings.append(f"{opening}, so early events may have been missed. {_LANDMARK}")
        thin = [time for time, count in records.visit_counts(arm).items() if 0 < count < _THIN]
        if thin and with_events:
            findings.append(f"{where} under observation at the visit at time {thin[0]:g}. {_LANDMARK}")
    return findings


def _thin_start(risk_set: RiskSet) -> tuple[int, float, float]:
    """Before the risk set first fills: the events seen, the risk to be expected, and when that ends."""
    if not (risk_set.start > 0).any():
        return 0, 0.0, 0.0
    full = np.sort(risk_set.start)[min(_THIN, len(risk_set.start)) - 1]
    start, stop = next(iter(risk_set.spans_below(_THIN, risk_set.start.max())), (full, full))
    if start > 0 or stop <= risk_set.start.min():  # it is full from the start, or from the first entry
        return 0, 0.0, 0.0
    return int((risk_set.happened & (risk_set.stop <= stop)).sum()), risk_set.risk_across(0.0, stop), stop
