"""Counterfactual curves and the effects between them, with every draw kept."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arms import pair_labels
from ..data.cohort import Cohort
from ..display import Tabled
from ..errors import FitWarning, OptionError, check_choice, listing, warn
from ..figures.captions import Captions
from ..identification.worlds import FAMILIES
from .curves import Curves
from .intervals import Sample
from .outcomes import outcome_captions, outcome_label

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

type Quantities = str | Sequence[str] | None

MAIN = ("TE", "IDE", "IIE")
"""The effects that summaries and checks speak of."""
LEAST_RESAMPLES = 20
"""For a test."""


@dataclass(frozen=True, eq=False, repr=False)
class Effects(Tabled):
    """The curves and effects of one fit, as ``fit.effects`` returns them.

    Attributes:
        cohort: The cohort that was fitted.
        times: The times, in increasing order.
        measure: "risk" (the probability of the outcome), "time_lost" (its integral from 0), "survival" or "rmst".
        decomposition: The crossed world that splits each total: "0,1" or "1,0".
        controlled: The factor on the intermediate event's hazard in the curves ``Fk``, if they were asked for.

    Example:
        >>> effects = posterior.effects([365, 730])
        >>> effects.summary(["TE", "IDE", "IIE"])
        >>> effects.ratios()
        >>> effects.probabilities(["IIE"], margin=0.02)
        >>> effects.plot(simultaneous=True)
    """

    cohort: Cohort
    times: np.ndarray
    measure: str
    decomposition: str
    controlled: float | None
    _curves: Curves

    @property
    def outcome(self) -> str:
        """What the curves count."""
        return self._curves.options.outcome

    @property
    def treated(self) -> str:
        """The name of the arm whose curve is F(1)."""
        return self.cohort.arms[self._curves.pair.treated]

    @property
    def control(self) -> str:
        """The name of the arm whose curve is F(0)."""
        return self.cohort.arms[self._curves.pair.control]

    @property
    def quantities(self) -> list[str]:
        """The names of the curves, then of the effects."""
        return self._curves.quantities

    @property
    def draws(self) -> "xr.DataArray":
        """Every (chain, draw, quantity, time) value. A bootstrap's resamples are the draws of one chain."""
        import xarray as xr

        values = self._curves.select(self.quantities).values
        chains = self._curves.sample.chains
        values = values.reshape(chains, len(values) // chains, *values.shape[1:])
        coords = {"chain": np.arange(chains), "draw": np.arange(values.shape[1])}
        return xr.DataArray(values, coords | {"quantity": self.quantities, "time": self.times}, name=self.measure)

    def summary(
        self,
        quantities: Quantities = None,
        *,
        level: float = 0.95,
        interval: str | None = None,
        simultaneous: bool = False,
        window: tuple[float, float] | None = None,
    ) -> pd.DataFrame:
        """One row for each quantity and time: estimate, sd, lower, upper, mcse, extrapolated.

        The estimate is the posterior mean or the point estimate. ``mcse`` is the Monte Carlo error of the posterior
        mean, or of the bootstrap's sd. It is 0 for a multiply robust fit, whose sd needs no resamples.

        Args:
            quantities: The curves and effects to show; all by default.
            level: The intervals' probability.
            interval: "equal_tailed" (default) or "hdi" for a posterior; "normal" (default) or "percentile" for
                a bootstrap.
            simultaneous: Widen each quantity's intervals into a band that holds its whole curve over the times.
                A bootstrap gives an effect no limits (NaN) until each arm has had five of the outcome's events.
            window: Keep only the times from ``window[0]`` to ``window[1]``.
        """
        return self._curves.within(window).summary(
            chosen_names(quantities, self.quantities), level, interval, simultaneous
        )

    def ratios(
        self, quantities: Quantities = None, *, level: float = 0.95, interval: str | None = None
    ) -> pd.DataFrame:
        """Each effect as the ratio of its two curves, so that direct x indirect = total.

        The ratios are summarised on the log scale: the estimate is a geometric mean, and ``sd_log`` and
        ``mcse_log`` are those of the log ratio. A ratio is NaN where a curve is 0 or, in a posterior, under the
        solver's tolerance.
        """
        names = chosen_names(quantities, list(self._curves.contrasts))
        columns = self._curves.select(names, log_ratio=True).ratio_columns(level, interval)
        unresolved = self._curves.unresolved(names)
        return self._curves.table(
            names, **{key: np.where(unresolved, np.nan, values) for key, values in columns.items()}
        )

    def probabilities(self, quantities: Quantities = None, *, margin: float = 0.0) -> pd.DataFrame:
        """The posterior probability that each effect is ``below`` -margin, or ``above`` +margin."""
        if self._curves.sample.point is not None:
            raise OptionError("A bootstrap gives no probability of an effect's sign. Use test(), or the Bayesian fit.")
        names = chosen_names(quantities, list(self._curves.contrasts))
        return self._curves.table(names, **self._curves.select(names).side_columns(margin))

    def test(self, quantities: Quantities = None, *, window: tuple[float, float] | None = None) -> pd.DataFrame:
        """A bootstrap test that an effect is 0 at every one of the times, by its largest standardised size."""
        if self._curves.sample.point is None or len(self._curves.sample.values) < LEAST_RESAMPLES:
            raise OptionError(
                f"The whole-curve test needs a bootstrap with {LEAST_RESAMPLES} or more resamples. A posterior has "
                "probabilities()."
            )
        names = chosen_names(quantities, list(self._curves.contrasts))
        return pd.DataFrame({"quantity": names} | self._curves.within(window).select(names).test_columns())

    def proportion_mediated(self, estimand: str = "interventional", *, level: float = 0.95) -> pd.DataFrame:
        """The indirect effect over the sum of direct and indirect, with percentile limits.

        A posterior's estimate is the median, since this ratio has no mean. ``unstable`` marks the times at which
        the sum may be 0, where the proportion means nothing.
        """
        direct, indirect = self._pair(estimand)
        sample = self._curves.select([direct, indirect])
        point = sample.point
        percentile = "equal_tailed" if sample.point is None else "percentile"
        total = Sample(sample.values.sum(axis=1), sample.chains, None if point is None else point.sum(axis=0))
        with np.errstate(all="ignore"):
            share = Sample(
                sample.values[:, 1] / total.values, sample.chains, None if point is None else point[1] / total.estimate
            )
        lower, upper = total.bounds(level, None)
        unstable = ~((lower > 0) | (upper < 0))
        if unstable.any():
            warn(
                f"The total effect ({direct} + {indirect}) may be zero at {unstable.sum()} of {len(unstable)} times, "
                "so the proportion mediated is not meaningful there. Report the two effects instead.",
                FitWarning,
            )
        estimate = share.estimate
        mcse = np.full(len(self.times), np.nan)
        if point is None:
            estimate = np.median(share.values, axis=0)
            spread = sample.with_values((share.values <= estimate).astype(float)).mcse
            quantiles = [np.quantile(share.values[:, i], [0.5 - s, 0.5 + s]) for i, s in enumerate(spread)]
            mcse = np.diff(quantiles)[:, 0] / 2
        lower, upper = share.bounds(level, percentile)
        name = f"{indirect} / ({direct} + {indirect})"
        return self._curves.table([name], estimate=estimate, lower=lower, upper=upper, mcse=mcse, unstable=unstable)

    def _pair(self, estimand: str) -> tuple[str, str]:
        """The names of an estimand's direct and indirect effect."""
        check_choice("estimand", estimand, list(FAMILIES))
        direct, indirect = FAMILIES[estimand][:2]
        if direct not in self._curves.contrasts:
            raise OptionError("These effects lack the prevalence draw. Ask for it with effects(prevalence_draw=True).")
        return direct, indirect

    def plot(
        self,
        estimand: str = "interventional",
        *,
        level: float = 0.95,
        interval: str | None = None,
        simultaneous: bool = False,
        axes: Any = None,
    ) -> "Figure":
        """The curves, the direct effect and the indirect effect with their bands, on three ``axes``.

        With fewer than ten times, the curves are computed afresh on a fine grid up to the last of them.

        Args:
            estimand: "interventional", "conditional", "separable" or "prevalence".
        """
        from ..figures.effects import ShownEstimand, plot_effects

        direct, indirect = self._pair(estimand)
        family = FAMILIES[estimand]
        shown = ShownEstimand(
            estimand, family.control, family.treated, f"{family.prefix}({self.decomposition})", direct, indirect
        )
        names = list(dict.fromkeys([*shown[1:], "F(0)", "F(1)"]))
        table = self._curves.dense.summary(names, level, interval, simultaneous)
        kind = self._curves.band_kind
        band = f"{level:.0%} {'simultaneous' if simultaneous else 'pointwise'} {kind} band"
        captions = captions_for(self)
        return plot_effects(table, shown, band, self.measure, self._curves.whom, captions, axes)

    def _shown(self) -> tuple[str, pd.DataFrame]:
        return selection(self, 0.95)


def effects_of(cohort: Cohort, curves: Curves) -> Effects:
    """The public face of some curves."""
    options = curves.options
    return Effects(cohort, curves.times, options.measure, options.decomposition, options.controlled, curves)


def curves_of(effects: Effects) -> Curves:
    """The draws behind some effects."""
    return effects._curves


def chosen_names(quantities: Quantities, choices: list[str]) -> list[str]:
    """The argument ``quantities`` as a list, checked."""
    names = choices if quantities is None else [quantities] if isinstance(quantities, str) else list(quantities)
    for name in names:
        if name not in choices:  # the nearest name would be another estimand
            raise OptionError(f"There is no quantity {name!r} here. Choose from {listing(choices, 40)}.")
    return names


def labels_for(effects: Effects) -> dict[str, str]:
    """The cohort's labels, with "control" and "treated" for the arms that these effects compare."""
    return pair_labels(effects.cohort.labels, effects._curves.pair)


def captions_for(effects: Effects, outcome: str | None = None) -> Captions:
    """The captions of those arms, for figures of the effects' outcome or of another."""
    return outcome_captions(effects.cohort, outcome or effects.outcome, effects._curves.pair)


def measured(effects: Effects) -> str:
    """Words for what the curves are, as in "risk of death"."""
    return effects._curves.options.scale.of(outcome_label(effects.cohort, effects.outcome))


def selection(effects: Effects, level: float) -> tuple[str, pd.DataFrame]:
    """A headline, and the main effects at a few of the times."""
    shown = np.unique(np.linspace(0, len(effects.times) - 1, 4).round().astype(int))
    table = effects.summary(["F(0)", "F(1)", "TE", "OE", "IDE", "IIE"], level=level)
    title = f"Effects of {effects.treated} against {effects.control} on the {measured(effects)}"
    table = table[table["time"].isin(effects.times[shown])].drop(columns="mcse")
    intervals = f", with {level:.0%} intervals" if table["lower"].notna().any() else ""
    return f"{title} {effects._curves.whom}".strip() + f" (a selection{intervals})", table.round(4)
