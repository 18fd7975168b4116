"""The effects between several pairs of arms, side by side."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arms import Pair
from ..data.cohort import Cohort
from ..data.pairs import pair_names, pair_of, pair_title, stacked
from ..display import Tabled
from ..errors import OptionError
from .curves import summaries
from .effects import MAIN, Effects, Quantities, chosen_names, curves_of, measured
from .options import time_among
from .outcomes import outcome_captions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Contrasts(Tabled):
    """The result of ``fit.contrasts``: every pair's effects, in the same draws and over the same subjects.

    Its tables are those of ``Effects``, after the columns ``treated`` and ``control``.

    Attributes:
        cohort: The cohort that was fitted.
        times: The times, in increasing order.
    """

    cohort: Cohort
    times: np.ndarray
    _effects: dict[Pair, Effects]

    @property
    def _first(self) -> Effects:
        return next(iter(self._effects.values()))

    @property
    def pairs(self) -> list[tuple[str, ...]]:
        """The names of each (treated, control) pair."""
        return [tuple(pair_names(self.cohort, pair).values()) for pair in self._effects]

    def pair(self, treated: Any, control: Any = None) -> Effects:
        """One pair's effects. The control is the reference unless it is named."""
        if (pair := pair_of(self.cohort, treated, control)) not in self._effects:
            raise OptionError(f"These contrasts lack {pair_title(self.cohort, pair)}. They have {self.pairs}.")
        return self._effects[pair]

    def summary(
        self,
        quantities: Quantities = None,
        *,
        level: float = 0.95,
        interval: str | None = None,
        simultaneous: bool = False,
        window: tuple[float, float] | None = None,
    ) -> pd.DataFrame:
        """One row for each pair, quantity and time. The arguments are those of ``Effects.summary``.

        With ``simultaneous``, a quantity's intervals hold together over all the pairs and all the times.
        """
        of_pairs = [curves_of(effects).within(window) for effects in self._effects.values()]
        tables = summaries(of_pairs, chosen_names(quantities, self._first.quantities), level, interval, simultaneous)
        return stacked(self.cohort, dict(zip(self._effects, tables, strict=True)))

    def ratios(
        self, quantities: Quantities = None, *, level: float = 0.95, interval: str | None = None
    ) -> pd.DataFrame:
        """Each effect as the ratio of its two curves, as in ``Effects.ratios``."""
        tables = {
            pair: effects.ratios(quantities, level=level, interval=interval) for pair, effects in self._effects.items()
        }
        return stacked(self.cohort, tables)

    def probabilities(self, quantities: Quantities = None, *, margin: float = 0.0) -> pd.DataFrame:
        """The posterior probability that each effect is ``below`` -margin, or ``above`` +margin."""
        tables = {pair: effects.probabilities(quantities, margin=margin) for pair, effects in self._effects.items()}
        return stacked(self.cohort, tables)

    def plot(
        self,
        quantities: Quantities = MAIN,
        *,
        time: float | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        axes: Any = None,
    ) -> "Figure":
        """Each arm's curve, and then for each effect a forest plot of the pairs at one time, the last by default.

        With ``simultaneous``, an effect's intervals hold together over the pairs at that time.
        """
        from ..figures.contrasts import Forest, plot_contrasts

        first = self._first
        time = time_among(self.times, time)
        names = chosen_names(quantities, list(curves_of(first).contrasts))
        table = self.summary(names, level=level, simultaneous=simultaneous, window=(time, time))
        forest = Forest(table, time, f"{level:.0%} {'simultaneous ' if simultaneous else ''}intervals")
        captions = outcome_captions(self.cohort, first.outcome, None)
        return plot_contrasts(self._natural_curves(level), forest, first.measure, curves_of(first).whom, captions, axes)

    def _natural_curves(self, level: float) -> dict[int, pd.DataFrame]:
        """By arm, at enough times to be drawn."""
        found = {}
        for pair, effects in self._effects.items():
            for side, arm in enumerate(pair):
                if arm not in found:
                    found[arm] = curves_of(effects).dense.summary([f"F({side})"], level, None, False)
        return dict(sorted(found.items()))

    def _shown(self) -> tuple[str, pd.DataFrame]:
        first = self._first

        title = f"Contrasts in the {measured(first)} {curves_of(first).whom}"
        table = self.summary(MAIN, window=(self.times[-1], self.times[-1])).drop(columns="mcse")
        intervals = ", with 95% intervals" if table["lower"].notna().any() else ""
        return f"{title.strip()} (a selection{intervals})", table.round(4)


def effects_by_pair(contrasts: Contrasts) -> dict[Pair, Effects]:
    """The effects behind some contrasts."""
    return contrasts._effects
