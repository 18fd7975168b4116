"""What is to be solved, and one run of the solver on it at a given accuracy."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..episodes.grids import Jumps
from ..errors import OptionError
from ..hazards import Hazards
from ..tasks import on_threads
from .averaging.nodes import FrailtyRule, common_nodes, frailty_nodes
from .averaging.point_quadrature import PointQuadrature
from .averaging.population import Batch, Population
from .averaging.row_quadrature import RowQuadratureByDraw, SharedRowQuadrature
from .solver import forward
from .solver.inputs import draws_at_points, draws_of, moves_of, worlds_of
from .solver.layout import Moves, Run, Schedule, SolverInputs, empty_block
from .solver.schedule import jump_schedule, split_schedule
from .worlds import World, distinct

_PILOT_DRAWS = 16
_MOST_SHARED_COLUMNS = 12
_CHUNK_CELLS = 4_000_000


@dataclass(frozen=True)
class Accuracy:
    """Time steps for each unit of hazard, the multiple of frailty nodes, and the rows used (None for all).

    Every row is taken at every node, unless so many ``points`` stand in for them all. ``rough`` rows are picked
    more quickly, and cannot reach a tolerance.
    """

    density: float = 4.0
    resolution: float = 1.0
    rows: int | None = None
    points: int | None = None
    bunched: bool = False
    rough: bool = False

    @property
    def rule(self) -> FrailtyRule:
        return FrailtyRule(self.resolution, self.bunched)


@dataclass(frozen=True, eq=False)
class Problem:
    """What to solve. With ``integrate``, results are integrals from 0 to each time.

    A result is (draw, time, world, slot), and the one slot is the probability of death. With ``paths`` the slots are
    the living states, then the deaths from each, in the order of the graph's paths. With ``outcomes`` they are those
    of ``outcomes.tally_of``. If the population has several targets, the worlds stand once for each of them.

    Where the hazards are some draws or arms of a fit, ``draw_numbers`` says which draws, and ``rows_by_draw`` is the
    fit's own, which other problems share.
    """

    hazards: Hazards
    population: Population
    worlds: Sequence[World]
    times: np.ndarray
    integrate: bool = False
    paths: bool = False
    outcomes: bool = False
    draw_numbers: np.ndarray | None = None
    rows_by_draw: RowQuadratureByDraw | None = None

    def __post_init__(self) -> None:
        assert self.hazards.frailty_scale.shape[1] == 2, "The solver takes two arms at a time: see Hazards.of_pair."
        cells = len(self.hazards) * len(self.times) * self.curves * max(self.slots, 2)
        if cells > limits.CELLS:
            raise OptionError(
                f"{len(self.hazards):,} draws at {len(self.times):,} times make {cells:,} numbers; the limit is "
                f"{limits.CELLS:,}. Ask for fewer times, or set draws."
            )

    @functools.cached_property
    def moves(self) -> Moves:
        return moves_of(self.hazards.structure, self.paths, self.outcomes)

    @property
    def slots(self) -> int:
        return len(self.moves.tally)

    @property
    def curves(self) -> int:
        return self.population.targets * len(self.worlds)

    @functools.cached_property
    def pilot(self) -> np.ndarray:
        """Draws spread over the sample, and those in which some kind of parameter is largest."""
        hazards = self.hazards
        spread = np.linspace(0, len(hazards) - 1, _PILOT_DRAWS - 3).astype(int)
        sizes = [*hazards.frailty_scale.T, (hazards.coefficient**2).sum(axis=(1, 2))]
        if hazards.centre_effect is not None:
            sizes.append(np.abs(hazards.centre_effect).max(axis=(1, 2)))
        if hazards.loading is not None:
            sizes.append(hazards.frailty_scale.max(axis=1) * np.abs(hazards.loadings).max(axis=1))
        if hazards.departure is not None:
            sizes.append((hazards.departure**2).sum(axis=(1, 2)))
        return np.unique([*spread, *np.argmax(sizes, axis=1)])

    @functools.cached_property
    def typical(self) -> Hazards:
        """The draw by which time steps are chosen."""
        return dataclasses.replace(self.hazards.mean(), rate=np.median(self.hazards.rate[self.pilot], axis=0)[None])

    @property
    def shares_rows(self) -> bool:
        """Whether the same few rows can serve every draw. Centres move them all, and so do many coefficients."""
        return self.population.centre is None and self.population.rows.shape[1] <= _MOST_SHARED_COLUMNS

    @functools.cached_property
    def row_quadrature(self) -> SharedRowQuadrature | RowQuadratureByDraw:
        if self.shares_rows:
            return SharedRowQuadrature(self.population, self.hazards.select(self.pilot))
        return self.rows_by_draw or RowQuadratureByDraw(self.population, self.hazards)

    @functools.cached_property
    def _point_quadratures(self) -> dict[tuple[int | None, FrailtyRule], PointQuadrature]:
        return {}

    def point_quadrature(self, accuracy: Accuracy) -> PointQuadrature:
        """The stand-ins for an accuracy's rows at its nodes."""
        if (key := (accuracy.rows, accuracy.rule)) not in self._point_quadratures:
            some = self.batch(self.pilot)
            nodes = common_nodes(some.hazards, accuracy.rule)
            self._point_quadratures[key] = PointQuadrature(some.hazards, *self._rows(some, accuracy), *nodes)
        return self._point_quadratures[key]

    def point_count(self, accuracy: Accuracy) -> float:
        """How many points a typical draw is solved at."""
        nodes = (frailty_nodes(self.typical, accuracy.rule)[1] > 0).sum()
        return accuracy.points or int(nodes) * (accuracy.rows or len(self.population.rows))

    def schedules(self, density: float | None) -> list[tuple[float, Schedule]]:
        """Schedules and the weights that combine their results. No ``density`` gives one rough schedule."""
        hazards = self.hazards
        if isinstance(hazards.grid, Jumps):
            return [(1.0, jump_schedule(hazards.structure, hazards.grid, self.times, self.integrate))]
        if density is None:
            return [(1.0, split_schedule(self.typical, self.times, self.integrate, 1.0, 1))]
        pair = (split_schedule(self.typical, self.times, self.integrate, density, parts) for parts in (1, 2))
        return list(zip((-1 / 3, 4 / 3), pair, strict=True))  # Richardson extrapolation

    def run(self, accuracy: Accuracy, draws: np.ndarray, *, rough: bool = False) -> np.ndarray:
        """The result for some draws, at one accuracy."""
        schedules = self.schedules(None if rough else accuracy.density)

        def run_batch(batch: Batch) -> np.ndarray:
            inputs = self.inputs(batch, accuracy)
            result = np.sum([share * self.tallied(schedule, inputs) for share, schedule in schedules], axis=0)
            return self.as_risks(np.cumsum(result, axis=1) if self.integrate else result, self.times, self.integrate)

        return self.in_batches(run_batch, draws, len(self.times))

    def in_batches(self, function: Callable[[Batch], np.ndarray], draws: np.ndarray, records: int) -> np.ndarray:
        """A function of the draws, taken a few at a time and on every core."""
        channels = len(self.hazards.structure.channels.source)
        per_row = max(channels // 3, self.population.targets)
        per_draw = max(len(self.population.rows) * per_row, records * self.curves * max(self.slots, 4))
        size = int(np.clip(min(max(len(draws) // 16, 4), _CHUNK_CELLS // per_draw), 1, 64))
        chunks = np.split(draws, range(size, len(draws), size))
        return np.concatenate(on_threads(lambda chunk: function(self.batch(chunk)), chunks, "Effects"))

    def batch(self, draws: np.ndarray) -> Batch:
        numbers = draws if self.draw_numbers is None else self.draw_numbers[draws]
        return Batch(self.hazards.select(draws), numbers, self.population)

    def _rows(self, batch: Batch, accuracy: Accuracy) -> tuple[np.ndarray, np.ndarray]:
        if accuracy.rows is None:
            return batch.hazards.predictors(self.population.rows, self.population.centre), batch.weights
        return self.row_quadrature.stand_ins(batch, accuracy.rows, rough=accuracy.rough)

    def inputs(self, batch: Batch, accuracy: Accuracy) -> SolverInputs:
        """What the solver reads of some draws."""
        hazards = batch.hazards
        rows = self._rows(batch, accuracy)
        if accuracy.points is None:
            return draws_of(hazards, accuracy.rule, *rows)
        return draws_at_points(hazards, *self.point_quadrature(accuracy).stand_ins(hazards, *rows, accuracy.points))

    def occupancy(
        self, schedule: Schedule, draws: SolverInputs, dtype: type = np.float64, *, by_row: bool = False
    ) -> np.ndarray:
        """(draw, row or 0, record, target, world, slot) from the solver."""
        worlds, places = distinct(self.worlds, confounded=self.hazards.structure.graph.levels > 1)
        inputs = (self.moves, worlds_of(worlds), draws)
        count, targets, rows = draws.row_weight.shape
        out = np.zeros((count, rows if by_row else 1, schedule.records, targets, len(worlds), self.slots))
        forward.solve(Run(schedule, *inputs, empty_block(schedule, *inputs, dtype)), out)
        return out.take(places, axis=-2)

    def tallied(self, schedule: Schedule, draws: SolverInputs, dtype: type = np.float64) -> np.ndarray:
        """(draw, record, world, slot) for the whole population. Single precision needs a first record at time 0."""
        occupancy = self.occupancy(schedule, draws, dtype).reshape(-1, schedule.records, self.curves, self.slots)
        if dtype is np.float32 and not self.outcomes:  # rounding leaves the weights, and so the slots, a little off 1
            occupancy /= (occupancy if self.paths else occupancy[:, :1]).sum(axis=-1, keepdims=True)
        return occupancy

    def as_risks(self, tallied: np.ndarray, times: np.ndarray, integrate: bool) -> np.ndarray:
        """Where only the living were counted, the dead."""
        return tallied if self.moves.deaths else (times[:, None, None] if integrate else 1.0) - tallied
