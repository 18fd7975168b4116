"""Signs that event columns mean something other than what they were declared as.

A reading that is almost surely wrong is refused, and one that is only suspect gets a notice. Each message names
the argument that overrules it.
"""

import numpy as np

from ..columns.cells import words_in
from ..columns.sheet import Sheet, trust_advice
from .declarations import ConvertedEvent
from .readings import Reading

_COMPOSITES = frozenset({"pfs", "dfs", "rfs", "efs", "lfs", "ffs", "grfs", "mfs", "dmfs", "idfs"})
_ENOUGH = 10
_WIDER = 11
_EXPECTED_DEATHS = 5
_UNIT_RATIOS = {365.25: "years against days", 365.25 / 12: "months against days", 12: "years against months", 7: ""}
_EARLIEST_DATE = 1_800
"""Calendar years and every program's serial dates lie above this."""


def check_source(sheet: Sheet, reading: Reading, last: Reading) -> None:
    """Run every check of an intermediate event or a confounder against the terminal event, ``last``."""
    source = reading.source
    if source.includes_terminal is None:
        _composite(sheet, reading, last)
    if sheet.trusts(source.time, reading.name):
        return
    if source.status is None:
        _forgotten_status(sheet, reading, last.time)
    elif source.values is None and not isinstance(source, ConvertedEvent):
        _inverted_status(sheet, reading, last.time)
    if not _looks_in_another_unit(sheet, reading, last):
        _events_in_another_unit(sheet, reading, last)


def _composite(sheet: Sheet, reading: Reading, last: Reading) -> None:
    """Progression-free survival counts a death as an event, so nobody who is followed to death dies without one."""
    died = last.happened & sheet.keep
    at_end = reading.near(last.time)
    tied = died & reading.happened & at_end
    spared = died & ~reading.happened & (at_end | ~(reading.time < last.time))
    shortly_before = died & reading.happened & reading.near(last.time, _WIDER) & ~at_end
    if tied.sum() <= 2 * shortly_before.sum() / (_WIDER - 1):  # as many as chance would put there
        return
    share = tied.sum() / (tied.sum() + spared.sum())
    named = not _COMPOSITES.isdisjoint(words_in(f"{reading.source.time} {reading.name}"))
    finding = f"{reading.name!r} happens at the very time of the terminal event ({last.name!r})"
    repair = (
        f"That is {share:.0%} of the terminal events with no earlier {reading.name!r}, so it looks like a composite "
        "such as progression-free survival. Declare it with includes_terminal=True to read those ties as the "
        "terminal event alone, or with includes_terminal=False if both events really happened."
    )
    if (share >= 0.95 and tied.sum() >= 5) or (share >= 0.75 and named):
        sheet.refuse(tied, finding, repair)
    elif share >= 0.75 and tied.sum() >= 3:
        sheet.notice(tied, finding, repair, doubt=True)


def _forgotten_status(sheet: Sheet, reading: Reading, end: np.ndarray) -> None:
    name = reading.source.time
    if not reading.happened[sheet.keep].all():
        return
    at_end = reading.at(end)
    sheet.refuse(
        at_end & (at_end.mean() > 0.1),
        f"{name!r} has no status column and no blanks, and equals the end of follow-up",
        f"Name its status column, or leave the time blank where the event did not happen. {trust_advice(name)}",
    )
    sheet.tell(f"{name!r} has no status column and no blanks, so every subject had the event.")


def _inverted_status(sheet: Sheet, reading: Reading, end: np.ndarray) -> None:
    """Events come before the end of follow-up, and those without one are followed up to it. Here it is the reverse."""
    timed = sheet.keep & np.isfinite(reading.time)
    yes = timed & reading.happened
    no = timed & ~reading.happened
    at_end = reading.at(end)
    if min(yes.sum(), no.sum()) >= _ENOUGH and at_end[yes].mean() >= 0.95 and at_end[no].mean() <= 0.3:
        sheet.report(
            f"Status column {reading.name!r} is yes at the end of follow-up and no before it, so it marks censoring. "
            "Say which value means the event: values=[0] or values=[1], beside its time and status."
        )


def _looks_in_another_unit(sheet: Sheet, reading: Reading, last: Reading) -> bool:
    """Refuse last looks that are a fixed share of follow-up."""
    end = last.time
    free = ~reading.happened & sheet.keep
    early = free & (reading.time < end)
    if early.sum() <= max(_ENOUGH, 0.9 * free.sum()) or end[early].std() <= 0.2 * end[early].mean():
        return False
    share = reading.time[early] / end[early]
    if not share.std() < 0.05 * share.mean() < 0.045:
        return False
    sheet.report(
        f"Without the event, {reading.source.time!r} is always about {share.mean():.3g} times {last.source.time!r}. "
        f"Put both columns in one unit of time. {trust_advice(reading.source.time)}"
    )
    return True


def _events_in_another_unit(sheet: Sheet, reading: Reading, last: Reading) -> None:
    """Even an early event is followed closely by the end of follow-up in some subjects, unless the units differ."""
    seen = reading.happened & sheet.keep & (last.time > 0)
    if seen.sum() < _ENOUGH // 2:
        return
    largest = np.quantile(reading.time[seen] / last.time[seen], 0.98)
    units = next((units for ratio, units in _UNIT_RATIOS.items() if largest * ratio <= 1.15), None)
    if units is not None:
        sheet.doubt(
            f"The events in {reading.source.time!r} all come within the first {largest:.1%} of their subject's "
            f"follow-up ({last.source.time!r}), as they would in {units or 'weeks against days'}. Check that both "
            f"columns are in one unit of time. {trust_advice(reading.source.time)}"
        )


def check_unknown_among_dead(sheet: Sheet, reading: Reading, last: Reading, among: np.ndarray) -> None:
    """Some databases never say that the dead were free of an event. Nothing then shows the hazard of dying so."""
    died = last.happened & among
    free = ~(reading.happened | reading.undated | reading.unsure)
    unknown, known = (died & reading.unsure).sum(), (died & free).sum()
    living = among & ~last.happened & ~last.unsure
    is_peculiar = (living & reading.unsure).sum() < (living & free).sum()
    if unknown < _ENOUGH // 2 or known > unknown / 4 or not is_peculiar or sheet.trusts(reading.name):
        return
    finding = (
        f"{reading.name!r} is unknown in {sheet.rows(died & reading.unsure)}, of the {unknown + known:,} subjects who "
        f"had the terminal event ({last.name!r}) with no such event on record, and it is known for most "
        "others. The data then hardly show the risk of the terminal event alone, whether those subjects are modelled "
        f"or dropped. If unknown means that no event was seen, enter 0 for them. {trust_advice(reading.name)}"
    )
    (sheet.report if known <= 0.02 * unknown else sheet.doubt)(finding)


def check_deaths_after(sheet: Sheet, onset: np.ndarray, sources: list[Reading], last: Reading) -> None:
    """Non-relapse mortality counts no death after a relapse. ``onset`` is the first of the event's ``sources``."""
    ill = sheet.keep & (onset <= last.time)
    direct = (sheet.keep & ~ill & last.happened).sum()
    is_trusted = sheet.trusts(last.name, last.source.time, *(source.name for source in sources))
    if ill.sum() < _ENOUGH or direct < _ENOUGH // 2 or is_trusted:
        return
    time_ill = (last.time - onset)[ill].sum()
    expected = direct * time_ill / max(np.fmin(onset, last.time)[sheet.keep].sum(), 1e-300)
    after = (ill & last.happened).sum()
    finding = (
        f"The intermediate event happens in {sheet.rows(ill)}, and {after or 'none'} of those subjects had the "
        f"terminal event ({last.name!r}), though {direct:,} others did. That is how non-relapse mortality is recorded, "
        "or a competing risk. Give the status and the time of overall survival, which go on after the intermediate "
        f"event. {trust_advice(last.name)}"
    )
    if not after and (expected >= _EXPECTED_DEATHS or not time_ill):
        sheet.report(finding)
    elif after <= 0.05 * expected and expected >= _EXPECTED_DEATHS / 2:
        sheet.doubt(finding)


def check_bounds(sheet: Sheet, reading: Reading, last: Reading, early_status: str) -> None:
    """Refuse a window that holds no time, and say where the last clear look is not used."""
    source = reading.source
    sheet.refuse(
        reading.happened & (reading.after > reading.time),
        f"The last clear look ({source.after!r}) comes after the event ({source.time!r})",
        "Correct the times. Or are the two columns swapped?",
    )
    sheet.refuse(
        reading.undated & (np.fmax(reading.after, reading.least) > np.minimum(reading.most, last.time)),
        f"The undated event in {source.time!r} cannot lie within its bounds and before the end of follow-up",
        "Correct the bounds, the status or the end of follow-up.",
    )
    sheet.notice(
        reading.unsure & (reading.time < last.time),
        f"{source.time!r} holds a time before the end of follow-up beside an unknown status",
        "That time is not used. If it is the event's, enter the status.",
    )
    if source.after is not None:
        _check_looks(sheet, reading, last, early_status)


def _check_looks(sheet: Sheet, reading: Reading, last: Reading, early_status: str) -> None:
    """Say where the last clear look is absent, impossible or not used."""
    source = reading.source
    assert source.after is not None
    latest = last.rounding.periods(last.time)[1] + reading.rounding.step
    beyond = ~reading.happened & (reading.after > latest)
    finding = f"The last clear look ({source.after!r}) comes after"
    repair = f"Correct it, or check its unit. {sheet.code_advice(source.after, reading.after[beyond])}".strip()
    sheet.refuse(beyond & last.happened, f"{finding} the terminal event ({last.source.time!r})", repair)
    sheet.notice(beyond, f"{finding} the end of follow-up ({last.source.time!r})", f"Taken as at the end. {repair}")
    sheet.notice(
        reading.happened & np.isnan(reading.after),
        f"{source.after!r} is blank beside an event",
        f"The time in {source.time!r} is taken as the event's own. Enter 0 if there was no clear look before it.",
    )
    no_event = ~(reading.happened | reading.undated | reading.unsure)
    sheet.notice(
        no_event & np.isnan(reading.time) & (early_status == "unknown"),
        f"With no event, {source.after!r} and {source.time!r} are both blank",
        f"Taken as clear at the end of follow-up. If nobody ever looked, enter 0 in {source.after!r}.",
    )
    unused = no_event & (reading.after < reading.time) & (reading.time >= last.time)
    if early_status == "unknown" and unused[sheet.keep].sum() > 0.5 * no_event[sheet.keep].sum():
        sheet.notice(
            unused,
            f"With no event, {source.time!r} is the end of follow-up and {source.after!r} is earlier",
            f"Taken as looked at, and clear, at the end. If {source.after!r} was the last look, leave that time blank.",
        )


def check_terminal(sheet: Sheet, readings: list[Reading], *, dated: bool) -> None:
    """Run the checks of the terminal event, which is the last of the readings."""
    last = readings[-1]
    name = last.source.time
    if sheet.trusts(name):
        return
    if last.source.status is None and sheet.keep.sum() >= _ENOUGH and last.happened[sheet.keep].all():
        sheet.report(
            f"{name!r} has no status column and no blanks, so every subject would have the terminal event. "
            f"Name its status column. {trust_advice(name)}"
        )
    times = np.concatenate([reading.time[sheet.keep] for reading in readings])
    times = times[times > 0]
    if times.size and times.min() >= max(_EARLIEST_DATE, 0.25 * times.max()):  # far from 0, for their spread
        cause = "they look like serial dates. If they are, name the column of start dates as origin."
        if dated:
            cause = "the origin seems to count its dates from another epoch. Store all the dates in one way."
        sheet.doubt(
            f"The times in {name!r} and the other events' columns run from {times.min():.0f} to {times.max():.0f}, "
            f"so {cause} {trust_advice(name)}"
        )
