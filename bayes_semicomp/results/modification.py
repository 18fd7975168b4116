"""Effect modification: the curves and effects in groups of subjects, and the differences between the groups."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..display import Tabled
from ..errors import ExtrapolationWarning, FitWarning, OptionError, check_flag, listing, warn
from .curves import Curves
from .effects import (
    LEAST_RESAMPLES,
    MAIN,
    Effects,
    Quantities,
    captions_for,
    chosen_names,
    curves_of,
    effects_of,
    measured,
)
from .heterogeneity import CLEAR, Level, by_level, heterogeneity_table, p_in_words, statement
from .intervals import Sample
from .modifiers import Modifier
from .options import time_among
from .outcomes import outcome_times

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..figures.modification import ForestBlock, Shown


SCALES = (
    "An effect on a risk differs with the baseline risk even where the hazard ratios are the same in every group. "
    "Ratios of risks usually differ less."
)


@dataclass(frozen=True, eq=False, repr=False)
class Modification(Tabled):
    """The result of ``fit.modification``: the effects at each level of some covariates, in the same draws.

    Its tables are those of ``Effects``, after the column ``level`` and, if ``by`` was a list, ``covariate``. A row is
    also ``extrapolated`` if an arm has nobody at that level, or follows nobody there for so long.

    Attributes:
        cohort: The cohort that was fitted.
        times: The times, in increasing order.
    """

    cohort: Cohort
    times: np.ndarray
    _everyone: Effects
    _levels: dict[Modifier, list[Level]]
    _is_single: bool

    def summary(
        self, quantities: Quantities = None, *, level: float = 0.95, interval: str | None = None
    ) -> pd.DataFrame:
        """One row for each level, quantity and time. The argument ``level`` is the intervals' probability."""
        return self._of_each(lambda effects: effects.summary(quantities, level=level, interval=interval))

    def ratios(
        self, quantities: Quantities = None, *, level: float = 0.95, interval: str | None = None
    ) -> pd.DataFrame:
        """Each level's effects as ratios of their two curves, as in ``Effects.ratios``."""
        return self._of_each(lambda effects: effects.ratios(quantities, level=level, interval=interval))

    def differences(
        self, quantities: Quantities = None, *, level: float = 0.95, interval: str | None = None, ratios: bool = False
    ) -> pd.DataFrame:
        """Each level minus the first, in the columns of ``summary``. With ``ratios``, its ratio over the first's."""
        names = self._effect_names(quantities) if ratios else chosen_names(quantities, self._everyone.quantities)
        if check_flag("ratios", ratios):
            return self._against_first(names, True, lambda sample: sample.ratio_columns(level, interval))
        return self._against_first(names, False, lambda sample: sample.columns(level, interval) | {"mcse": sample.mcse})

    def probabilities(self, quantities: Quantities = None, *, margin: float = 0.0) -> pd.DataFrame:
        """The posterior probability that each effect's difference is ``below`` -margin, or ``above`` +margin."""
        if curves_of(self._everyone).sample.point is not None:
            raise OptionError("Only a posterior gives the probability of a difference's sign. Use heterogeneity().")
        return self._against_first(self._effect_names(quantities), False, lambda sample: sample.side_columns(margin))

    def heterogeneity(self, quantities: Quantities = MAIN, *, ratios: bool = False) -> pd.DataFrame:
        """Whether each effect varies over all the levels together: a test of interaction, with a ``statement``.

        The ``statistic`` is the farthest that a level lies from the levels' weighted mean, in standard deviations.
        ``p_value`` is the share of draws that stray as far from the estimate. For a posterior, that is one minus the
        probability of the smallest simultaneous credible band which allows no variation. Levels that an arm lacks,
        or that have no interval, are left out.

        Args:
            quantities: The effects to test.
            ratios: Test the effects as ratios, and not as differences.
        """
        names = self._effect_names(quantities)
        if not can_test(self):
            raise OptionError(f"A test of heterogeneity needs {LEAST_RESAMPLES} or more resamples.")
        tables = []
        for modifier, levels in self._levels.items():
            table = heterogeneity_table(levels, names, check_flag("ratios", ratios))
            statements = [statement(row, modifier.title, ratios, levels) for row in table.itertuples()]
            tables.append([table.assign(statement=statements)])
        return self._stacked(tables)

    def counts(self, time: float | None = None) -> pd.DataFrame:
        """Each level's ``subjects`` in all the arms, and the pair's with their events by a time, the last by default.

        Along a number, a subject counts for the nearest value. One whose value is missing counts for none.
        """
        time = time_among(self.times, time)
        return self._stacked(
            [self._counts(modifier, np.arange(len(modifier.values)), time)] for modifier in self._levels
        )

    def plot(
        self,
        quantities: Quantities = MAIN,
        *,
        by: str | None = None,
        time: float | None = None,
        level: float = 0.95,
        ratios: bool = False,
        axes: Any = None,
    ) -> "Figure":
        """A forest plot at one time, the last by default; or, for one number alone, a curve along it with a rug.

        Args:
            by: One of the covariates, to show it alone. Among others, a number is shown at three of its values.
            ratios: Show the effects as ratios.
            axes: One for each effect and, for a forest plot, one more before them for its text.
        """
        from ..figures import modification as figures

        shown = [modifier for modifier in self._levels if by in (None, modifier.name)]
        if not shown:
            raise OptionError(f"by must be one of {listing(modifier.name for modifier in self._levels)}; got {by!r}.")
        names = self._effect_names(quantities)
        time = time_among(self.times, time)
        scale = figures.Shown(self._everyone.measure, check_flag("ratios", ratios), time, level, held_as(self))
        blocks = [self._block(modifier, names, scale, len(shown) > 1) for modifier in shown]
        captions = captions_for(self._everyone)
        overall = _at(time, self._everyone, names, level, ratios)
        if len(shown) == 1 and shown[0].is_curve:
            return figures.plot_along(blocks[0], shown[0].recorded, overall, scale, captions, axes)
        return figures.plot_groups(blocks, overall, scale, captions, axes)

    def _block(self, modifier: Modifier, names: list[str], scale: "Shown", among_others: bool) -> "ForestBlock":
        from ..figures.modification import ForestBlock

        levels = self._levels[modifier]
        places = np.arange(len(levels))
        if modifier.is_curve and among_others and not modifier.is_chosen and len(levels) > 4:
            places = np.quantile(places, [0.25, 0.5, 0.75]).round().astype(int)
        rows = [levels[p].marked(_at(scale.time, levels[p].effects, names, scale.level, scale.ratios)) for p in places]
        tests = {}
        if can_test(self):
            table = heterogeneity_table(levels, names, scale.ratios).query("time == @scale.time")
            tests = {row.quantity: p_in_words(row.p_value, levels) for row in table.itertuples()}
        return ForestBlock(modifier.title, pd.concat(rows), self._counts(modifier, places, scale.time), tests)

    def _counts(self, modifier: Modifier, places: np.ndarray, time: float) -> pd.DataFrame:
        records = modifier.records
        members = modifier.members(places)
        had_outcome = outcome_times(records, self._everyone.outcome) <= time
        columns = {"level": [modifier.levels[place] for place in places], "subjects": members.sum(axis=1)}
        for side, arm in curves_of(self._everyone).pair._asdict().items():
            in_arm = members & (records.arm == arm)
            columns |= {f"{side}_subjects": in_arm.sum(axis=1), f"{side}_events": (in_arm & had_outcome).sum(axis=1)}
        return pd.DataFrame(columns)

    def _effect_names(self, quantities: Quantities) -> list[str]:
        return chosen_names(quantities, list(curves_of(self._everyone).contrasts))

    def _of_each(self, table_of: Callable[[Effects], pd.DataFrame]) -> pd.DataFrame:
        return self._stacked([one.marked(table_of(one.effects)) for one in levels] for levels in self._levels.values())

    def _against_first(
        self, names: list[str], ratios: bool, columns_of: Callable[[Sample], dict[str, np.ndarray]]
    ) -> pd.DataFrame:
        def table_of(first: Level, other: Level) -> pd.DataFrame:
            sample = by_level([first, other], names, ratios).combined(lambda values: values[..., 1] - values[..., 0])
            columns = columns_of(sample)
            if ratios:
                unresolved = first.curves.unresolved(names) | other.curves.unresolved(names)
                columns = {name: np.where(unresolved, np.nan, values) for name, values in columns.items()}
            return other.with_limits_of(first).marked(other.curves.table(names, **columns))

        return self._stacked([table_of(first, other) for other in others] for first, *others in self._levels.values())

    def _stacked(self, by_covariate: Iterable[list[pd.DataFrame]]) -> pd.DataFrame:
        named = [
            table if self._is_single else table.assign(covariate=modifier.name)[["covariate", *table]]
            for modifier, tables in zip(self._levels, by_covariate, strict=True)
            for table in tables
        ]
        return pd.concat(named, ignore_index=True)

    def _shown(self) -> tuple[str, pd.DataFrame]:
        effects = self._everyone
        by = ", ".join(modifier.title for modifier in self._levels)
        title = f"Effects of {effects.treated} against {effects.control} on the {measured(effects)}, by {by}"
        table = self.summary(MAIN)
        lines = [f"{title}, {held_as(self)}.", *findings(self), SCALES]
        return "\n".join(lines), table[table["time"] == self.times[-1]].drop(columns="mcse").round(4)


def _at(time: float, effects: Effects, names: list[str], level: float, ratios: bool) -> pd.DataFrame:
    table = (effects.ratios if ratios else effects.summary)(names, level=level)
    return table[table["time"] == time]


def held_as(result: Modification) -> str:
    """Words for the question that it answers."""
    first = modifiers_in(result)[0]
    whom = "with the other covariates held alike" if first.is_standardised else "each level with its own subjects"
    return whom + (", under the fit's own priors" if first.is_shrunk else "")


def modifiers_in(result: Modification) -> list[Modifier]:
    return list(result._levels)


def can_test(result: Modification) -> bool:
    """Whether it has the draws for a test of heterogeneity."""
    return len(curves_of(result._everyone).sample.values) >= LEAST_RESAMPLES


def findings(result: Modification) -> list[str]:
    """The statements on the main effects at the last time: all for one covariate, and else those that vary."""
    if not can_test(result):
        return []
    table = result.heterogeneity().query("time == time.max()")
    if len(result._levels) == 1:
        return list(table["statement"])
    untested = list(table.loc[table["p_value"].isna(), "statement"])
    varying = list(table.loc[table["p_value"] < CLEAR, "statement"])
    if not (tests := len(table) - len(untested)):
        return untested
    by_chance = f"Of {tests} tests, about {CLEAR * tests:.1f} would fall below {CLEAR} by chance."
    none = f"None of {tests} tests gives clear evidence that a main effect varies."
    return [*varying, by_chance if varying else none, *untested]


def modification_of(cohort: Cohort, modifiers: list[Modifier], curves: list[Curves], is_single: bool) -> Modification:
    """From the curves of everyone, followed by those of each modifier's groups."""
    effects = (effects_of(cohort, one) for one in curves)
    everyone = next(effects)
    is_resampled = curves[0].sample.point is not None
    by_modifier = {}
    for modifier in modifiers:
        followed = modifier.followed_until(curves[0].pair)
        since = modifier.events_from(curves[0].pair, everyone.outcome) if is_resampled else np.zeros(len(followed))
        levels = list(map(Level, modifier.levels, itertools.islice(effects, len(followed)), followed, since))
        _warn_of_levels(modifier.name, levels, everyone.times[-1])
        by_modifier[modifier] = levels
    return Modification(cohort, everyone.times, everyone, by_modifier, is_single)


def _warn_of_levels(name: str, levels: list[Level], last: float) -> None:
    if lacking := [level.value for level in levels if level.is_lacking]:
        warn(
            f"An arm has nobody with {name!r} at {listing(lacking)}. The data do not show the effects there, which are "
            "marked as extrapolated.",
            ExtrapolationWarning,
        )
    if eventless := [level.value for level in levels if level.since > last > 0 and not level.is_lacking]:
        warn(
            f"By time {last:g} an arm has had none of the outcome's events with {name!r} at {listing(eventless)}, so "
            "there is no interval or ratio there. Merge rare levels, or use the Bayesian fit.",
            FitWarning,
        )
