"""The flexible model's departures, turned into log rates and coefficients of the kind that the kernel knows.

A state's effect over time joins a copy of the baseline for that state. An effect of duration is an offset for each
band. Any other departure gives a block of episodes coefficients of its own. So no departure has a design column.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..episodes.departures import Departure
from ..episodes.grids import Grid, columns_of
from ..episodes.rows import Episodes, Rows
from ..episodes.structure import Structure
from ..episodes.terms import Predictor, StateTerm, Term
from . import layout


class _Sum(NamedTuple):
    """A log ``rate`` (or -1 for none), plus the ``coefficients`` at these places times their ``weights``."""

    rate: int
    coefficients: np.ndarray
    weights: np.ndarray


class _Placed(NamedTuple):
    """A departure in one arm, with its parent and the places of its coefficients."""

    departure: Departure
    parent: Term
    places: np.ndarray

    @property
    def joins_baseline(self) -> bool:
        return self.departure.axis == "period" and isinstance(self.parent, StateTerm)


class Expansion:
    """Collects the sums that the packer asks for. The departures' coefficients start at ``first``."""

    def __init__(self, structure: Structure, grid: Grid, first: int) -> None:
        self.structure = structure
        self.grid = grid
        self.first = first
        self.each = len(structure.flexibility.labels)
        self.given = first + structure.records.arm_count * self.each
        self.rates: list[_Sum] = []
        self.coefficients: list[_Sum] = []
        self.copies: dict[tuple[int, int, int], int] = {}
        self.widths = [grid.widths]
        self.further_starts: list[int] = []
        self.bands: dict[int, np.ndarray] = {}

    def _placed(self, arm: int, predictor: Predictor) -> list[_Placed]:
        return [
            _Placed(departure, parent, self.first + arm * self.each + places)
            for departure, places in self.structure.flexibility.placed()
            if (parent := self.structure.parent_of(departure)).predictor == predictor
        ]

    def _add_coefficients(self, sums: list[_Sum]) -> np.ndarray:
        first = self.given + len(self.coefficients)
        self.coefficients += sums
        return first + np.arange(len(sums))

    def terms_of(self, arm: int, predictor: Predictor) -> np.ndarray:
        """The places of a predictor's coefficients as they are given."""
        return arm * len(self.structure.terms) + self.structure.places_of(predictor)

    def smooths_of(self, arm: int, places: np.ndarray) -> np.ndarray:
        """The places among the coefficients of these among an arm's departures."""
        return self.first + arm * self.each + places

    def blocks(self, arm: int, event: int, rows: Episodes) -> Iterator[tuple[Episodes, np.ndarray]]:
        """The rows in groups, each with the places of the coefficients that hold throughout it."""
        predictor = self.structure.hazard_predictors[event]
        terms = self.terms_of(arm, predictor)
        placed = [located for located in self._placed(arm, predictor) if not located.joins_baseline]
        if not placed:
            yield rows, terms
            return
        by_ill = any(located.departure.axis != "period" for located in placed)
        for key in np.unique(keys := 2 * rows.period + rows.ill * by_ill):
            at = {"period": key // 2, "ill": key % 2}
            sums = [self._coefficient_at(self._term_at(place), [place], placed, at) for place in terms]
            sums += [self._coefficient_at(score, [], placed, at) for score in self.structure.changing_scores(predictor)]
            yield rows.select(keys == key), self._add_coefficients(sums)

    def _term_at(self, place: int) -> Term:
        return self.structure.terms[place % len(self.structure.terms)]

    @staticmethod
    def _coefficient_at(term: Term, constant: list[int], placed: list[_Placed], at: dict[str, int]) -> _Sum:
        """A term's coefficient at a place on each axis: any ``constant`` one, plus its departures."""
        acting = [located for located in placed if located.parent is term and located.departure.axis in at]
        weights = [located.departure.basis[:, at[located.departure.axis]] for located in acting]
        places = np.concatenate([constant, *(located.places for located in acting)])
        return _Sum(-1, places, np.concatenate([np.ones(len(constant)), *weights]))

    def offsets(self, arm: int, predictor: Predictor, rows: Rows) -> list[np.ndarray]:
        """The coefficient of each row's band, if the rows come after the intermediate event and that matters."""
        for located in self._placed(arm, predictor):
            if located.departure.axis == "band" and rows.ill.any():
                if arm not in self.bands:
                    self.bands[arm] = self._add_coefficients(
                        [_Sum(-1, located.places, w) for w in located.departure.basis.T]
                    )
                return [self.bands[arm][rows.band]]
        return []

    def first_piece(self, rows: Episodes) -> np.ndarray:
        """Where each row's baseline starts to accumulate: anew at every step, which spares most rows their start."""
        return rows.period * bool(self.each)

    def shifts(self, arm: int, baseline: int, rows: Episodes) -> np.ndarray:
        """How far on from the baseline's columns lie those of the copy for each row's state."""
        predictor = self.structure.hazard_predictors[self.grid.baselines[baseline].event]
        placed = [located for located in self._placed(arm, predictor) if located.joins_baseline]
        acting = np.zeros(len(rows), dtype=np.int64)
        for bit, located in enumerate(placed):
            acting |= (located.parent.column(rows, self.structure.covariates) > 0).astype(np.int64) << bit
        shift = np.zeros(len(rows), dtype=np.int64)
        for bits in np.unique(acting[acting > 0]).tolist():
            if (key := (arm, baseline, bits)) not in self.copies:
                self.copies[key] = self._copy(
                    arm, baseline, [located for bit, located in enumerate(placed) if bits >> bit & 1]
                )
            shift[acting == bits] = self.copies[key]
        return shift

    def _copy(self, arm: int, baseline: int, acting: list[_Placed]) -> int:
        columns = columns_of(self.grid, arm, baseline)
        shift = self.grid.starts[-1] + len(self.rates) - columns.start
        places = np.concatenate([located.places for located in acting])
        by_piece = np.vstack([located.departure.basis for located in acting]).T
        self.rates += [_Sum(columns.start + piece, places, weights) for piece, weights in enumerate(by_piece)]
        self.widths.append(self.grid.widths[columns])
        return shift

    def further_baseline(self, log_rates: np.ndarray, widths: np.ndarray) -> int:
        """The first column of a baseline whose log rates are these coefficients. Such come after every copy."""
        self.further_starts.append(self.grid.starts[-1] + len(self.rates))
        self.rates += [_Sum(-1, np.array([place]), np.ones(1)) for place in log_rates]
        self.widths.append(widths)
        return self.further_starts[-1]

    def columns(self) -> layout.Columns:
        """The baselines' columns, then those of their copies, and any further baselines'."""
        starts = list(self.grid.starts[:-1])
        if self.each:
            originals = np.ndindex(self.structure.records.arm_count, len(self.grid.baselines))
            shifts = {(arm, baseline, 0): 0 for arm, baseline in originals} | self.copies
            starts = [
                columns_of(self.grid, arm, baseline).start + shift + step
                for (arm, baseline, _), shift in shifts.items()
                for step in (0, *self.structure.steps_of(self.grid.baselines[baseline].event))
            ]
        widths = np.concatenate(self.widths)
        return layout.Columns(np.r_[starts, self.further_starts, len(widths)], widths)

    def sums(self) -> layout.Sums:
        given = self.given
        rates = self.grid.starts[-1] + len(self.rates)
        sums = [*self.rates, *self.coefficients]
        sources = [np.r_[([total.rate] if total.rate >= 0 else []), rates + total.coefficients] for total in sums]
        return layout.Sums(
            rates=rates,
            coefficients=given + len(self.coefficients),
            target=np.r_[np.arange(self.grid.starts[-1], rates), rates + given + np.arange(len(self.coefficients))],
            starts=np.cumsum([0, *map(len, sources)]),
            source=np.concatenate([[], *sources]),
            weight=np.concatenate([[], *(np.r_[([1.0] if total.rate >= 0 else []), total.weights] for total in sums)]),
        )
