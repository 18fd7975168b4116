"""The times at which a cohort shows nothing of a hazard or a visit, because nobody is at risk, or too few are."""

from dataclasses import dataclass

import numpy as np

from .risk_sets import RiskSet
from .timelines import Timelines

MATERIAL = 0.01
"""The share of an arm whose event a span must be able to hide before it is reported."""
_MATERIAL_LATE = 0.05
"""The same, once everyone still followed has had the event. Only a rate from long before says what is hidden there."""
_LONG = 0.02
"""As a share of the median follow-up. A longer span with nobody under observation is always reported."""
_THIN = 10
_LANDMARK = "Measure time from a landmark at which enough subjects are under observation."


@dataclass(frozen=True)
class Gap:
    """A span in which nobody in an arm is at risk of an event, or a visit (``start`` is ``stop``) that nobody had."""

    arm: int
    event: str
    start: float
    stop: float
    before_entry: bool


def _risk_set(records: Timelines, arm: int, event: int) -> RiskSet:
    time = records.event_time[:, event]
    stop = np.minimum(time, records.end)
    seen = (records.arm == arm) & (stop > records.entry)
    left = np.isfinite(time) | np.isfinite(records.terminal_time)
    return RiskSet(records.entry[seen], stop[seen], np.isfinite(time[seen]), left[seen])


def find_gaps(records: Timelines) -> list[Gap]:
    """Every gap that matters to a curve within follow-up."""
    gaps = [gap for arm in (0, 1) for event in records.graph.events for gap in _hazard_gaps(records, arm, event)]
    unseen = [(arm, time) for arm in (0, 1) for time, count in _visit_counts(records, arm).items() if not count]
    return gaps + [Gap(arm, "confounder", time, time, before_entry=True) for arm, time in unseen]


def _hazard_gaps(records: Timelines, arm: int, event: int) -> list[Gap]:
    members = records.arm == arm
    risk_set = _risk_set(records, arm, event)
    gaps = []
    recorded = records.event_time[members, event]
    typical = np.median(records.end[members])
    for start, stop in risk_set.spans_below(1, records.follow_up):
        before_entry = bool((records.entry[members] > start).any())
        hidden = risk_set.still_at_risk(start) * risk_set.risk_across(start, stop)
        hidden = max(hidden, ((recorded > start) & (recorded <= stop)).mean())
        long = event == records.graph.terminal and min(stop, typical) - start > _LONG * typical
        if long or hidden >= (MATERIAL if before_entry else _MATERIAL_LATE):
            gaps.append(Gap(arm, records.graph.names[event], start, stop, before_entry))
    return gaps


def _visit_counts(records: Timelines, arm: int) -> dict[float, int]:
    """For each visit after time 0 that comes before someone's entry, how many were under observation."""
    if records.visits is None:
        return {}
    times = records.visits.times[1:]
    times = times[times <= min(records.entry[records.arm == arm].max(), records.follow_up)]
    return dict(zip(times.tolist(), _risk_set(records, arm, records.graph.terminal).size(times).tolist(), strict=True))


def gap_problems(records: Timelines, gaps: list[Gap], labels: dict[str, str]) -> list[str]:
    """The gaps, and the events among very few at risk, on which the usual span of the curves rests."""
    named: dict[tuple[int, float, float, bool], list[str]] = {}
    for gap in gaps:
        if gap.start < records.well_followed:
            named.setdefault((gap.arm, gap.start, gap.stop, gap.before_entry), []).append(labels[gap.event])
    problems = [_gap_sentence(_arm_name(labels, key[0]), names, *key[1:]) for key, names in named.items()]
    return problems + _thin_findings(records, labels, with_events=True)


def thin_notices(records: Timelines, labels: dict[str, str]) -> list[str]:
    """Early risk sets so thin that they could easily have missed events."""
    return _thin_findings(records, labels, with_events=False)


def _arm_name(labels: dict[str, str], arm: int) -> str:
    return f"the arm {labels[('control', 'treated')[arm]]!r}"


def _gap_sentence(arm: str, events: list[str], start: float, stop: float, before_entry: bool) -> str:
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
    for arm in (0, 1) if records.entry.any() else ():
        where = f"Because of delayed entry, fewer than {_THIN} subjects in {_arm_name(labels, arm)} are"
        for event in records.graph.events:
            count, risk, until = _thin_start(_risk_set(records, arm, event))
            opening = f"{where} at risk of {labels[records.graph.names[event]]!r} up to time {until:.4g}"
            if with_events and count:
                findings.append(f"{opening}, and {count} of them have it, which moves every later curve. {_LANDMARK}")
            elif not with_events and not count and risk >= MATERIAL:
                findings.append(f"{opening}, so early events may have been missed. {_LANDMARK}")
        thin = [time for time, count in _visit_counts(records, arm).items() if 0 < count < _THIN]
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
