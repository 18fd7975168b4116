"""Where baseline hazards live in time: constant on pieces, or jumping at event times.

Either way the baselines lie end to end in one vector of columns, arm by arm, and a cumulative baseline is the
sum of rate x width over earlier columns plus rate x offset in the column that holds the moment.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..data.events.windows import Windows
from ..data.records import Records
from ..data.ties import TIE_TOLERANCE
from ..errors import OptionError, check_integer, check_times
from .spread import EVEN_SHARE, Spread, TimeDistribution
from .structure import Baseline
from .table import EpisodeTable

DEFAULT_PIECES = 30
_RAMP = 0.1


@dataclass(frozen=True, eq=False)
class Pieces:
    """The pieces (edges[k], edges[k + 1]], the same for every baseline. The last one runs on for ever."""

    edges: np.ndarray
    baselines: tuple[Baseline, ...]
    arm_count: int

    @property
    def count(self) -> int:
        return len(self.edges) - 1

    @property
    def starts(self) -> np.ndarray:
        return np.arange(self.arm_count * len(self.baselines) + 1) * self.count

    @property
    def widths(self) -> np.ndarray:
        return np.tile(np.diff(self.edges), self.arm_count * len(self.baselines))

    def locate(self, arm: int, baseline: int, time: np.ndarray, phase: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The column that holds each moment, and the offset into it."""
        piece = np.searchsorted(self.edges[1:-1] * (1 + TIE_TOLERANCE), time)
        return columns_of(self, arm, baseline).start + piece, time - self.edges[piece]

    def of_arms(self, arms: Sequence[int]) -> "Pieces":
        """The grid of some arms alone, in their order."""
        return Pieces(self.edges, self.baselines, len(arms))


@dataclass(frozen=True, eq=False)
class Jumps:
    """For each arm and baseline in turn, the distinct times at which its event was seen."""

    times: np.ndarray
    starts: np.ndarray
    baselines: tuple[Baseline, ...]

    @classmethod
    def of(cls, table: EpisodeTable) -> "Jumps":
        baselines = table.structure.baselines
        arms = table.structure.records.arms
        groups = [
            (table.observed(arm, baseline.event), place) for arm in arms for place, baseline in enumerate(baselines)
        ]
        times = [np.unique(rows.stop[rows.status & (rows.baseline == place)]) for rows, place in groups]
        return cls(np.concatenate(times), np.cumsum([0, *map(len, times)]), baselines)

    @property
    def widths(self) -> np.ndarray:
        return np.ones(len(self.times))

    def locate(self, arm: int, baseline: int, time: np.ndarray, phase: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The last jump at or before each moment (offset 1), or the first jump with offset 0 if there is none."""
        columns = columns_of(self, arm, baseline)
        jump_times = self.times[columns]
        before = np.searchsorted(jump_times, time)
        passed = before + ((phase >= self.baselines[baseline].event) & (np.r_[jump_times, np.inf][before] == time))
        return columns.start + np.maximum(passed - 1, 0), (passed > 0).astype(float)

    def of_arms(self, arms: Sequence[int]) -> "Jumps":
        """The grid of some arms alone, in their order."""
        times = [self.times[columns_of(self, arm, place)] for arm in arms for place in range(len(self.baselines))]
        return Jumps(np.concatenate(times), np.cumsum([0, *map(len, times)]), self.baselines)


type Grid = Pieces | Jumps


def columns_of(grid: Grid, arm: int, baseline: int) -> slice:
    """The columns of one arm's baseline, which is given by its place in the grid's list."""
    position = arm * len(grid.baselines) + baseline
    return slice(int(grid.starts[position]), int(grid.starts[position + 1]))


def columns_of_arm(grid: Grid, arm: int) -> np.ndarray:
    """The columns of all of an arm's baselines."""
    return np.arange(grid.starts[arm * len(grid.baselines)], grid.starts[(arm + 1) * len(grid.baselines)])


def choose_edges(records: Records, pieces: int | None, cuts: Sequence[float] | None) -> np.ndarray:
    """0, the cut points, and the end of follow-up.

    Automatic cuts are quantiles of a mixture: three parts event times, each kind of event weighing the same,
    and one part even in time. So pieces are short where events crowd, and none is long. The first few hold
    fewer events still, because many hazards start at nothing and climb steeply.
    """
    windows = records.windows
    end = float((records.end if windows is None else windows.end_latest).max())
    if cuts is not None:
        if pieces is not None:
            raise OptionError("Give pieces or cuts, not both.")
        given = check_times("cuts", cuts, limits.PIECES - 1)
        if given[-1] > max(end, records.end.max()):
            raise OptionError(f"The cut at {given[-1]:g} lies past the end of follow-up, {end:g}. Remove it.")
        return np.unique(np.r_[0.0, np.minimum(given, end), end])
    count = DEFAULT_PIECES if pieces is None else check_integer("pieces", pieces, 1, limits.PIECES)
    mixture = _exact_mixture(records) if windows is None else Spread.of(windows).overall
    even = np.linspace(0, 1, count + 1)
    edges = np.interp(even**3 * (1 + _RAMP**2) / (even**2 + _RAMP**2), mixture.share, mixture.knots)
    edges[-1] = end
    return _on_recording_grid(edges, mixture.knots) if windows is None else _between_periods(edges, windows)


def _exact_mixture(records: Records) -> TimeDistribution:
    end = records.end.max()
    seen = [times[np.isfinite(times) & (times > 0)] for times in records.event_time.T]
    seen = [np.sort(times) for times in seen if times.size]
    knots = np.unique(np.concatenate([[0.0, end], *seen]))
    events = [np.searchsorted(times, knots, side="right") / len(times) for times in seen] or [knots / end]
    return TimeDistribution(knots, (1 - EVEN_SHARE) * np.mean(events, axis=0) + EVEN_SHARE * knots / end)


def _between_periods(edges: np.ndarray, windows: Windows) -> np.ndarray:
    """Move cuts to where a period of rounding ends, or to a recorded time: nothing shows a finer shape."""
    bounds = np.r_[0.0, windows.earliest.ravel(), windows.latest.ravel(), windows.end_earliest, windows.end_latest]
    bounds = np.unique(bounds[np.isfinite(bounds)])
    return np.unique(bounds[np.searchsorted((bounds[1:] + bounds[:-1]) / 2, edges)])


def _on_recording_grid(edges: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Round cuts to whole days (or whatever step times are recorded in), so that no piece lies between two."""
    step = np.diff(knots).min()
    if np.abs(knots / step - np.round(knots / step)).max() > 0.01:
        return edges
    step = knots[-1] / np.round(knots[-1] / step)
    return np.unique(np.floor(edges / step + 0.500001)) * step
