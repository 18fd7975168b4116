"""Choosing the flexible model's cuts and shapes from a cohort.

Each shape is a cosine in a clock that runs mostly with the events. So an effect can bend where events are many, and
stays nearly level where there are none. Faster cosines are smaller, which makes their sum smooth.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..data.records import Records
from ..data.ties import TIE_TOLERANCE
from .departures import (
    AFTER_INTERMEDIATE,
    DURATION,
    RIGID,
    UNSHRUNK,
    VARYING_COVARIATES,
    VARYING_EVENTS,
    Departure,
    Flexibility,
    in_time,
)
from .rows import Episodes
from .smooths import bases_of
from .structure import Structure
from .table import EpisodeTable
from .terms import AfterIntermediate, Covariate, StateTerm, Term

SHAPES = {DURATION: 6, VARYING_EVENTS: 4, VARYING_COVARIATES: 2}
"""How many cosines each kind of departure has."""
_BANDS = 16
_COVARIATE_PERIODS = 5
"""Each period repeats every episode, so covariates have few. The events' effects change with every piece."""
_EVEN_SHARE = 0.25
_DECAY = 1.5


def flexibility_of(
    records: Records, kinds: tuple[str, ...], edges: np.ndarray, shapes: Mapping[str, int] = SHAPES
) -> Flexibility:
    """The departures of these kinds, for baselines that change at ``edges``."""
    if not kinds:
        return RIGID
    table = EpisodeTable.of(Structure(records))
    duration_cuts = _duration_cuts(records) if DURATION in kinds else np.empty(0)
    period_cuts = edges[1:-1] if set(in_time(kinds)) - {DURATION} else np.empty(0)
    maker = _Maker(table, kinds, duration_cuts, period_cuts, shapes)
    terms = (term for term in table.structure.terms if term.predictor.is_hazard)
    found = [departure for term in terms for departure in maker.departures(term)]
    steady = Flexibility(kinds, duration_cuts, period_cuts, (), bases_of(records, kinds))
    for score in Structure(records, flexibility=steady).scores:
        found += [dataclasses.replace(departure, scale=UNSHRUNK) for departure in maker.departures(score)]
    return dataclasses.replace(steady, departures=tuple(departure for departure in found if len(departure.basis)))


def _duration_cuts(records: Records) -> np.ndarray:
    """Quantiles of the time from the intermediate event to the end, in which deaths weigh three times the rest."""
    durations = records.end - records.intermediate_time
    followed = np.isfinite(durations) & (durations > 0)
    durations = durations[followed]
    died = np.isfinite(records.terminal_time[followed])
    if not durations.size:
        return durations
    weights = np.where(died, 1 - _EVEN_SHARE, _EVEN_SHARE) / np.where(died, died.sum(), (~died).sum())
    cuts = np.quantile(durations, np.arange(1, _BANDS) / _BANDS, weights=weights, method="inverted_cdf")
    distinct = np.unique(durations)
    distinct = distinct[np.r_[np.diff(distinct) > 1e-6 * distinct[1:], True]]  # differences of times carry rounding
    below = np.unique(np.searchsorted(distinct, cuts))
    below = below[below < len(distinct) - 1]
    return (distinct[below] + distinct[below + 1]) / 2


@dataclass(frozen=True, eq=False)
class _Maker:
    table: EpisodeTable
    kinds: tuple[str, ...]
    duration_cuts: np.ndarray
    period_cuts: np.ndarray
    shapes: Mapping[str, int]

    def departures(self, term: Term) -> Iterator[Departure]:
        records = self.table.structure.records
        event = term.predictor.node.name
        rows = self._events(term)
        periods = self._counts(self.period_cuts, rows.stop)
        on_death = term.predictor.channel == records.graph.terminal
        is_onset = on_death and isinstance(term, AfterIntermediate)
        if is_onset and DURATION in self.kinds:
            bands = self._counts(self.duration_cuts, rows.stop - records.intermediate_time[rows.subject])
            yield Departure(term.key, "band", "duration", _cosines(bands, self.shapes[DURATION]))
        if on_death and not is_onset and AFTER_INTERMEDIATE in self.kinds:
            after = (rows.ill.sum() + 0.5) / (len(rows) + 1)
            yield Departure(term.key, "ill", "after intermediate", np.array([[-after, 1 - after]]))
        if isinstance(term, Covariate):
            if VARYING_COVARIATES in self.kinds:
                basis = _in_few_steps(periods, self.shapes[VARYING_COVARIATES])
                yield Departure(term.key, "period", f"{event}:covariates over time", basis)
        elif VARYING_EVENTS in self.kinds or (is_onset and AFTER_INTERMEDIATE in self.kinds):
            yield Departure(term.key, "period", f"{term.key} over time", _cosines(periods, self.shapes[VARYING_EVENTS]))

    def _events(self, term: Term) -> Episodes:
        """The episodes that end in an event on which the term acts."""
        rows = self.table.episodes[term.predictor.channel]
        acts = term.applies(rows) > 0 if isinstance(term, StateTerm) else True
        return rows.select(rows.status & rows.observed & acts)

    @staticmethod
    def _counts(cuts: np.ndarray, times: np.ndarray) -> np.ndarray:
        return np.bincount(np.searchsorted(cuts * (1 + TIE_TOLERANCE), times), minlength=len(cuts) + 1)


def _clock(counts: np.ndarray) -> np.ndarray:
    """The middle of each place, on a clock from 0 to 1."""
    share = (1 - _EVEN_SHARE) * _shares(counts) + _EVEN_SHARE / len(counts)
    return np.cumsum(share) - share / 2


def _shares(counts: np.ndarray) -> np.ndarray:
    return (counts + 1 / len(counts)) / (counts.sum() + 1)


def _cosines(counts: np.ndarray, most: int) -> np.ndarray:
    """Shapes over places with so many events. Under standard normal coefficients their sum has a variance near 1."""
    order = np.arange(1, min(most, len(counts) - 1) + 1)[:, None]
    size = np.sqrt(2 / 1.2) * order**-_DECAY  # 1.2 is the sum of the squares of all orders' sizes
    shapes = size * np.cos(np.pi * order * _clock(counts))
    return shapes - shapes @ _shares(counts)[:, None]


def _in_few_steps(counts: np.ndarray, most: int) -> np.ndarray:
    """The same, held level over a few runs of places that have about as many events each."""
    run = np.unique(np.floor(_COVARIATE_PERIODS * _clock(counts)), return_inverse=True)[1]
    return _cosines(np.bincount(run, counts), most)[:, run]
