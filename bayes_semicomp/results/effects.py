"""Counterfactual curves and the effects between them, with every draw kept."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.cohort import Cohort
from ..errors import FitWarning, OptionError, check_choice, check_number, listing, warn
from ..identification.worlds import FAMILIES, contrasts, terminal_arm
from .bands import curve_band, effect_band
from .intervals import Sample

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

type Quantities = str | Sequence[str] | None


@dataclass(frozen=True, eq=False, repr=False)
class Effects:
    """The curves and effects of one fit, as ``fit.effects`` returns them.

    Attributes:
        cohort: The cohort that was fitted.
        times: The times, in increasing order.
        measure: "risk" (the probability of the terminal event) or "time_lost" (its integral from 0).
        decomposition: The crossed world that splits each total: "0,1" or "1,0".
        controlled: The factor on the intermediate event's hazard in the curves ``Fk``, if they were asked for.
    """

    cohort: Cohort
    times: np.ndarray
    measure: str
    decomposition: str
    controlled: float | None
    _whom: str
    _curves: list[str]
    _sample: Sample
    """(draw, curve, time)"""
    _at_times: Callable[[np.ndarray], "Effects"]

    @property
    def quantities(self) -> list[str]:
        """The names of the curves, then of the effects."""
        return [*self._curves, *self._contrasts]

    @property
    def _contrasts(self) -> dict[str, tuple[str, str]]:
        return contrasts(self._curves, self.decomposition)

    def _names(self, quantities: Quantities, choices: list[str]) -> list[str]:
        names = choices if quantities is None else [quantities] if isinstance(quantities, str) else list(quantities)
        for name in names:
            if name not in choices:  # the nearest name would be another estimand
                raise OptionError(f"There is no quantity {name!r} here. Choose from {listing(choices, 40)}.")
        return names

    def _select(self, names: Sequence[str], *, log_ratio: bool = False) -> Sample:
        """The (draw, quantity, time) sample of the named curves and effects."""

        def pick(curves: np.ndarray) -> np.ndarray:
            with np.errstate(divide="ignore", invalid="ignore"):
                by_name = dict(
                    zip(self._curves, np.moveaxis(np.log(curves) if log_ratio else curves, -2, 0), strict=True)
                )
                by_name |= {name: by_name[a] - by_name[b] for name, (a, b) in self._contrasts.items() if name in names}
            return np.stack([by_name[name] for name in names], axis=-2)

        sample = self._sample
        return Sample(pick(sample.values), sample.chains, None if sample.point is None else pick(sample.point))

    @property
    def draws(self) -> "xr.DataArray":
        """Every (chain, draw, quantity, time) value. A bootstrap's resamples are the draws of one chain."""
        import xarray as xr

        values, chains = self._select(self.quantities).values, self._sample.chains
        values = values.reshape(chains, len(values) // chains, *values.shape[1:])
        coords = {"chain": np.arange(chains), "draw": np.arange(values.shape[1])}
        return xr.DataArray(values, coords | {"quantity": self.quantities, "time": self.times}, name=self.measure)

    def _table(self, names: Sequence[str], **columns: np.ndarray) -> pd.DataFrame:
        times = np.tile(self.times, len(names))
        table = {"quantity": np.repeat(names, len(self.times)), "time": times}
        table |= {name: np.ravel(values) for name, values in columns.items()}
        return pd.DataFrame(table | {"extrapolated": self.cohort._records.extrapolated(times)})

    def _within(self, window: tuple[float, float] | None) -> "Effects":
        if window is None:
            return self
        if np.shape(window) != (2,) or not (inside := (self.times >= window[0]) & (self.times <= window[1])).any():
            raise OptionError(f"window must be (first, last) and hold at least one of the times; got {window!r}.")
        return dataclasses.replace(self, times=self.times[inside], _sample=self._sample.at(inside))

    def _band(
        self, names: Sequence[str], level: float, interval: str | None, simultaneous: bool
    ) -> tuple[Sample, np.ndarray, np.ndarray]:
        sample = self._select(names)
        top = 1.0 if self.measure == "risk" else self.times
        if not simultaneous:
            lower, upper = sample.bounds(level, interval)
        elif sample.point is None or len(sample.values) < 2:
            lower, upper = sample.simultaneous_bounds(level, interval)
        else:
            lower, upper = self._bootstrap_band(names, top, level, interval)
        bottom = np.where(np.isin(names, self._curves), 0.0, -1.0)[:, None] * top
        return sample, np.clip(lower, bottom, top), np.clip(upper, bottom, top)

    def _bootstrap_band(
        self, names: Sequence[str], top: np.ndarray | float, level: float, interval: str | None
    ) -> np.ndarray:
        """(limit, quantity, time) simultaneous limits that allow for few events."""
        records, limits = self.cohort._records, np.empty((2, len(names), len(self.times)))
        is_curve = np.isin(names, self._curves)
        if curves := [name for name in names if name in self._curves]:
            at_risk = np.array([records.at_risk(terminal_arm(name), self.times) for name in curves])
            limits[:, is_curve] = curve_band(self._select(curves), at_risk, top, level, interval)
        if effects := [name for name in names if name not in self._curves]:
            limits[:, ~is_curve] = effect_band(self._select(effects), records, self.times, level, interval)
        limits[..., self.times == 0] = 0.0
        return limits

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

        The estimate is the posterior mean or the NPMLE. ``mcse`` is the Monte Carlo error of the posterior mean,
        or of the bootstrap's sd.

        Args:
            quantities: The curves and effects to show; all by default.
            level: The intervals' probability.
            interval: "equal_tailed" (default) or "hdi" for a posterior; "normal" (default) or "percentile" for
                a bootstrap.
            simultaneous: Widen each quantity's intervals into a band that holds its whole curve over the times.
                A bootstrap gives an effect no limits (NaN) until each arm has had five terminal events.
            window: Keep only the times from ``window[0]`` to ``window[1]``.
        """
        effects, names = self._within(window), self._names(quantities, self.quantities)
        sample, lower, upper = effects._band(names, level, interval, simultaneous)
        return effects._table(names, estimate=sample.estimate, sd=sample.sd, lower=lower, upper=upper, mcse=sample.mcse)

    def ratios(
        self, quantities: Quantities = None, *, level: float = 0.95, interval: str | None = None
    ) -> pd.DataFrame:
        """Each effect as the ratio of its two curves, so that direct x indirect = total.

        The ratios are summarised on the log scale: the estimate is a geometric mean, and ``sd_log`` and
        ``mcse_log`` are those of the log ratio. A ratio with a curve at 0 is NaN.
        """
        names = self._names(quantities, list(self._contrasts))
        sample = self._select(names, log_ratio=True)
        undefined = ~np.isfinite(sample.values).all(axis=0) | ~np.isfinite(sample.estimate)
        with np.errstate(invalid="ignore"):
            estimate, lower, upper = np.exp([sample.estimate, *sample.bounds(level, interval)])
            columns = {
                "estimate": estimate,
                "sd_log": sample.sd,
                "lower": lower,
                "upper": upper,
                "mcse_log": sample.mcse,
            }
        columns = {name: np.where(undefined, np.nan, values) for name, values in columns.items()}
        return self._table(names, **columns | {"estimate": np.where(np.isfinite(sample.estimate), estimate, np.nan)})

    def probabilities(self, quantities: Quantities = None, *, margin: float = 0.0) -> pd.DataFrame:
        """The posterior probability that each effect is ``below`` -margin, or ``above`` +margin."""
        if self._sample.point is not None:
            raise OptionError("A bootstrap gives no probability of an effect's sign. Use test(), or the Bayesian fit.")
        check_number("margin", margin, 0, np.inf, closed=True)
        names = self._names(quantities, list(self._contrasts))
        values, chains = self._select(names).values, self._sample.chains
        below, above = (Sample(side.astype(float), chains) for side in (values < -margin, values > margin))
        return self._table(names, below=below.estimate, above=above.estimate, mcse=np.maximum(below.mcse, above.mcse))

    def test(self, quantities: Quantities = None, *, window: tuple[float, float] | None = None) -> pd.DataFrame:
        """A bootstrap test that an effect is 0 at every one of the times, by its largest standardised size."""
        if self._sample.point is None or len(self._sample.values) < 20:
            raise OptionError(
                "The whole-curve test needs an NPMLE with 20 or more resamples. A posterior has probabilities()."
            )
        names = self._names(quantities, list(self._contrasts))
        sample = self._within(window)._select(names)
        scale = np.where(sample.sd > 1e-14, sample.sd, np.inf)
        statistic = (np.abs(sample.estimate) / scale).max(axis=-1)
        null = (np.abs(sample.values - sample.estimate) / scale).max(axis=-1)
        p_value = (1 + (null >= statistic).sum(axis=0)) / (1 + len(null))
        mcse = np.sqrt(p_value * (1 - p_value) / len(null))
        return pd.DataFrame({"quantity": names, "statistic": statistic, "p_value": p_value, "mcse": mcse})

    def proportion_mediated(self, estimand: str = "interventional", *, level: float = 0.95) -> pd.DataFrame:
        """The indirect effect over the sum of direct and indirect, with percentile limits.

        A posterior's estimate is the median, since this ratio has no mean. ``unstable`` marks the times at which
        the sum may be 0, where the proportion means nothing.
        """
        direct, indirect = self._pair(estimand)
        sample = self._select([direct, indirect])
        point, percentile = sample.point, "equal_tailed" if sample.point is None else "percentile"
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
        estimate, mcse = share.estimate, np.full(len(self.times), np.nan)
        if point is None:
            estimate = np.median(share.values, axis=0)
            spread = Sample((share.values <= estimate).astype(float), share.chains).mcse
            quantiles = [np.quantile(share.values[:, i], [0.5 - s, 0.5 + s]) for i, s in enumerate(spread)]
            mcse = np.diff(quantiles)[:, 0] / 2
        lower, upper = share.bounds(level, percentile)
        name = f"{indirect} / ({direct} + {indirect})"
        return self._table([name], estimate=estimate, lower=lower, upper=upper, mcse=mcse, unstable=unstable)

    def _pair(self, estimand: str) -> tuple[str, str]:
        """The names of an estimand's direct and indirect effect."""
        check_choice("estimand", estimand, list(FAMILIES))
        direct, indirect = FAMILIES[estimand][:2]
        if direct not in self._contrasts:
            raise OptionError("These effects lack the prevalence draw. Ask for it with effects(prevalence_draw=True).")
        return direct, indirect

    def _dense(self) -> "Effects":
        """These effects at enough times to draw as curves."""
        if len(self.times) >= 10 or self.times[-1] == 0:
            return self
        return self._at_times(np.union1d(np.linspace(0, self.times[-1], 61), self.times))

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
        from ..reporting.effect_plots import plot_effects

        self._pair(estimand)
        return plot_effects(self._dense(), estimand, level, interval, simultaneous, axes)

    def _headline(self, level: float = 0.95) -> tuple[str, pd.DataFrame]:
        shown = np.unique(np.linspace(0, len(self.times) - 1, 4).round().astype(int))
        table = self.summary(["F(0)", "F(1)", "TE", "OE", "IDE", "IIE"], level=level)
        measure = "risk of" if self.measure == "risk" else "mean time lost to"
        labels = self.cohort.labels
        title = f"Effects of {labels['treated']} against {labels['control']} on the {measure} {labels['terminal']}"
        table = table[table["time"].isin(self.times[shown])].drop(columns="mcse")
        return f"{title} {self._whom}".strip() + f" (a selection, with {level:.0%} intervals)", table.round(4)

    def __repr__(self) -> str:
        title, table = self._headline()
        return f"{title}\n{table.to_string(index=False)}"

    def _repr_html_(self) -> str:
        return captioned(*self._headline())


def captioned(title: str, table: pd.DataFrame) -> str:
    """A line of text above a table, for Jupyter."""
    import html

    return f"<p>{html.escape(title)}</p>{table.to_html(index=False)}"
