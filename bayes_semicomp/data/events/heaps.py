"""Times that implausibly many events share, as when a default date stands in for an unknown one."""

from collections.abc import Iterable

import numpy as np
from scipy import special

from ...graph import TERMINAL
from ..columns.sheet import Sheet, trust_advice
from .declarations import ConvertedEvent
from .readings import Reading

_LEAST_EVENTS = 8
_LEAST_SHARE = 0.04
_NEIGHBOURS = 5
_EXCESS = 4
_BY_CHANCE = 1e-7
_MOST_NAMED = 5


def notice_heaps(sheet: Sheet, reading: Reading, *, dated: bool) -> None:
    """Name the heaps among a source's events, and say how to declare them unknown."""
    source = reading.source
    if source.at_looks or reading.clustered or sheet.trusts(source.time):
        return
    times = reading.time[reading.happened & sheet.keep]
    heaps = _heaps(times, after=2.5 * reading.rounding.step)
    if not heaps:
        return
    repair = "If that is a default, find the real dates: an end of follow-up cannot be unknown."
    if reading.event != TERMINAL:
        repair = unknown_advice(reading, heaps, dated=dated)
        repair += " If it is a visit at which events were found, give the last clear visit as after=, or a schedule=."
    sheet.doubt(
        f"{sum(heaps.values()):,} of the {len(times):,} events in {source.time!r} are at time {_listed(heaps)}, far "
        f"more than at the times nearby. Taken as exact, they distort the frailty. {repair} {trust_advice(source.time)}"
    )


def unknown_advice(reading: Reading, times: Iterable[float], *, dated: bool) -> str:
    """The sentence that tells how to declare that events at these times have no known date."""
    source = reading.source
    argument = f"missing_codes={{{source.time!r}: [{_listed(times)}]}}"
    if isinstance(source, ConvertedEvent):
        argument = "those times blank"
    elif dated or source.status is None:
        argument = f"placeholders=[{_listed(times)}] in its Event"
    return f"If that stands for an unknown date, set {argument} and missing='model'."


def _listed(times: Iterable[float]) -> str:
    return ", ".join(f"{time:.8g}" for time in times)


def _heaps(times: np.ndarray, after: float) -> dict[float, int]:
    """The largest heaps with their sizes. Within the first few coarse steps, a hazard's own peak can look like one."""
    values, counts = np.unique(times, return_counts=True)
    large = (counts >= max(_LEAST_EVENTS, _LEAST_SHARE * len(times))) & (values >= after)
    heaps = {}
    for place in sorted(np.flatnonzero(large), key=lambda place: -counts[place]):
        sides = (counts[max(place - _NEIGHBOURS, 0) : place], counts[place + 1 : place + 1 + _NEIGHBOURS])
        usual = max((np.quantile(side, 0.75) for side in sides if side.size), default=np.inf)
        if counts[place] >= _EXCESS * usual and special.pdtrc(counts[place] - 1, usual) < _BY_CHANCE:
            heaps[float(values[place])] = int(counts[place])
    return dict(sorted(list(heaps.items())[:_MOST_NAMED]))
