"""Weighted histories whose sum stands for the integral over all that a subject's record leaves open.

Orderings are listed in full, since the likelihood jumps from one to the next. Within an ordering, the times come from a
Gauss rule where the likelihood is smooth, and otherwise from a small lattice that is shifted for each subject.
"""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..arrays import distinct_rows, repeats
from ..data.covariates.encoding import raw_values
from ..data.events.windows import Windows
from ..data.records import Records
from ..errors import OptionError
from . import cubature
from .crude_hazards import CrudeHazards
from .orderings import Ordering, orderings_of
from .rows import Candidates
from .spread import Spread

type Placement = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From windows and levels between 0 and 1, to times and the length of time that each stands for."""

DEFAULT_CANDIDATES = 4
_USUAL_WIDTH = 0.12
"""The width, as a share of all event times, at which a lattice has the number of points that was asked for."""
_MOST_SPLITS = 3
"""A period of rounding is split at up to so many jumps, so that Gauss's rule serves each part."""
_FLAT = 0.25
"""One time stands for all where the change in log-likelihood across the windows, times the count, is less than this."""
_FOR_DURATIONS = 4
"""So many times the points go where a jump cuts across two windows. Unlike a baseline's, it is not smoothed."""


@dataclass(frozen=True, eq=False)
class _Placing:
    """Subjects of one ordering who share a rule of ``count`` points: Gauss's of these ``orders``, or else a lattice."""

    ordering: Ordering
    count: int
    orders: list[int] | None

    def rule(self) -> cubature.Rule:
        subjects, steps = self.ordering.low.shape
        if self.orders:
            return cubature.gauss(subjects, self.orders)
        levels, weight = cubature.lattice(subjects, self.count, steps)
        from_the_end = np.cumsum(self.ordering.inexact[:, ::-1], axis=1)[:, ::-1]  # the best dimensions go first
        return cubature.Rule(np.take_along_axis(levels, np.maximum(from_the_end - 1, 0)[:, None], axis=2), weight)


def recorded(records: Records) -> Candidates:
    """One history for each subject, with the times as they are recorded, and with the subject's first profile."""
    subject = np.arange(len(records))
    first = np.searchsorted(records.profile_subject, subject)
    return Candidates(subject, np.zeros(len(records)), records.entry, records.end, records.event_time, first)


def candidates_of(records: Records, count: int, cuts: np.ndarray, durations: np.ndarray) -> Candidates:
    """Each subject's candidates: about ``count`` for each ordering, fewer in narrow windows and more in wide ones.

    The hazards jump at ``cuts``, and at ``durations`` after the intermediate event. Each set of times is taken with
    each of the subject's profiles.
    """
    windows = records.windows
    timed = recorded(records) if windows is None else _in_windows(records, windows, count, cuts, durations)
    if (profiles := records.profiles) is None:
        return timed
    copies = np.bincount(profiles.subject)[timed.subject]
    _check_size(copies.sum(), count)
    rows, within = repeats(copies)
    crossed = timed.select(rows)
    profile = np.searchsorted(profiles.subject, crossed.subject) + within
    return dataclasses.replace(crossed, profile=profile, log_weight=crossed.log_weight + profiles.log_weight[profile])


def _check_size(histories: int, count: int) -> None:
    if histories > limits.HISTORIES:
        raise OptionError(
            f"candidates={count} makes {histories:,} histories; the limit is {limits.HISTORIES:,}. Ask for fewer."
        )


def _in_windows(records: Records, windows: Windows, count: int, cuts: np.ndarray, durations: np.ndarray) -> Candidates:
    placer = _Placer(windows, count)
    jumps = np.union1d(cuts, () if records.visits is None else records.visits.times)
    longest_step = max(rounding.step for rounding in windows.roundings)
    batches = []
    for ordering in orderings_of(windows, _alike_together(records, windows)):
        by_duration = ordering.spans_duration(durations)
        few = np.where(ordering.high - ordering.low <= 1.5 * longest_step, _MOST_SPLITS, 0)
        by_time = (ordering.count_inside(jumps) > few).any(axis=1) & ~by_duration
        batches += placer.by_gauss(ordering.select(~by_time & ~by_duration).split(jumps))
        batches += placer.by_lattice(ordering.select(by_time), count)
        batches += placer.by_lattice(ordering.select(by_duration), _FOR_DURATIONS * count)
    _check_size(sum(len(batch.ordering.subjects) * batch.count for batch in batches), count)
    return _by_subject([placer.place(batch) for batch in batches])


def _alike_together(records: Records, windows: Windows) -> np.ndarray:
    """The subjects sorted by their data, so that the order of the rows does not decide who gets which points."""
    levels = () if records.visits is None else records.visits.value.T
    covariates = records.encoding.matrix if records.profiles is None else raw_values(records.encoding.frame)
    times = (windows.entry, windows.end_latest, windows.end_earliest, *windows.latest.T, *windows.earliest.T)
    return np.lexsort((*levels, *covariates.T, *times, records.arm))


def _by_subject(parts: list[Candidates]) -> Candidates:
    names = [field.name for field in dataclasses.fields(Candidates)]
    joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    return Candidates(**joined).select(np.argsort(joined["subject"], kind="stable"))


class _Placer:
    """How many times each subject gets in an ordering, and where."""

    def __init__(self, windows: Windows, count: int) -> None:
        self.windows = windows
        self.count = count
        self.spread = Spread.of(windows)
        self.crude = CrudeHazards.of(windows, self.spread)
        self.log_averaged = _log_averaged(windows)

    def by_gauss(self, ordering: Ordering) -> list[_Placing]:
        """A step's order grows with the hazard that passes in its window, and with the events that share it."""
        steepness = self.crude.steepness(ordering.low, ordering.high, ordering.ill).round(8)  # so that ties stay ties
        sharing = ordering.sharing * ordering.inexact
        orders = np.ceil(1.2 * np.sqrt(self.count * steepness) + sharing / 2).clip(1 + (sharing > 0))
        change = np.maximum(steepness, self.crude.on_average(ordering.low, ordering.high).round(8)).sum(axis=1)
        lone = (orders.max(axis=1) == 1) & (self.count * change > _FLAT)
        orders[lone, (steepness + ordering.inexact)[lone].argmax(axis=1)] = 2
        distinct, place = distinct_rows(orders.astype(np.int64))
        return [
            _Placing(ordering.select(place == row), by_step.prod(), by_step.tolist())
            for row, by_step in enumerate(distinct)
        ]

    def by_lattice(self, ordering: Ordering, usual: int) -> list[_Placing]:
        """The points grow with the widest window, and with the events that share one."""
        overall = self.spread.overall
        width = overall.share_by(ordering.high) - overall.share_by(ordering.low)
        wanted = usual * np.sqrt(width / _USUAL_WIDTH).clip(0.5) * (1 + ordering.sharing) * ordering.inexact
        counts = 2 ** np.round(np.log2(wanted.max(axis=1, initial=2))).astype(np.int64)
        return [_Placing(ordering.select(counts == count), count, None) for count in np.unique(counts).tolist()]

    def place(self, batch: _Placing) -> Candidates:
        """The times from last to first, each within its window and before the one after it."""
        ordering = batch.ordering
        rule = batch.rule()
        subject, low, times = (
            np.repeat(array, batch.count, 0) for array in (ordering.subjects, ordering.low, ordering.high)
        )
        levels = rule.levels.reshape(low.shape)
        log_weight = np.tile(np.log(rule.weight), len(ordering.subjects)) - self.log_averaged[subject]
        for step in reversed(range(low.shape[1])):
            ceiling = times[:, step:].min(axis=1)
            for subjects, placement in self._placements(batch, step):
                rows = np.repeat(subjects, batch.count)
                times[rows, step], length = placement(low[rows, step], ceiling[rows], levels[rows, step])
                log_weight[rows] += np.log(np.maximum(length, 1e-300))
        end = times[:, -1]
        event_time = np.full((len(subject), self.windows.earliest.shape[1]), np.inf)
        event_time[:, ordering.events] = times[:, :-1]
        event_time[:, -1] = np.where(self.windows.happened[subject, -1], end, np.inf)
        return Candidates(subject, log_weight, self.windows.entry[subject], end, event_time, profile=subject)

    def _placements(self, batch: _Placing, step: int) -> list[tuple[np.ndarray, Placement]]:
        """Who has an inexact time at this step, and how it is spread. A wide window follows its event's other times."""
        ordering = batch.ordering
        inexact = ordering.inexact[:, step]
        ending = step == len(ordering.events)
        onset = ordering.ill.any() and step == ordering.ill.argmax()
        by_hazard = functools.partial(self.crude.between, ill=int(ending and ordering.ill[step]) - int(onset))
        if ending:
            return [(inexact, by_hazard)]
        event = ordering.events[step]
        width = self.windows.latest[ordering.subjects, event] - self.windows.earliest[ordering.subjects, event]
        seen = np.isfinite(width)
        wide = inexact & seen & (width > 1.5 * self.windows.roundings[event].step) & (not batch.orders)
        placements: list[tuple[np.ndarray, Placement]] = [
            (inexact & ~seen, self.spread.even.between),
            (inexact & seen & ~wide, by_hazard),
        ]
        return [*placements, (wide, self.spread.of_event(event).between)] if wide.any() else placements


def _log_averaged(windows: Windows) -> np.ndarray:
    """The log size of the windows that are averaged over, having no density: censoring, and events before entry."""
    earlier = windows.latest <= windows.entry[:, None]
    sizes = np.subtract(windows.latest, windows.earliest, out=np.zeros(earlier.shape), where=earlier)
    sizes[:, -1] = (windows.end_latest - windows.end_earliest) * ~windows.happened[:, -1]
    return np.log(np.where(sizes > 0, sizes, 1.0)).sum(axis=1)
