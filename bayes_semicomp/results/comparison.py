"""Any fits side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..combinations import Refused
from ..data.cohort import records_of
from ..data.pairs import pair_of, pair_title
from ..display import Tabled
from ..errors import OptionError
from .effects import Effects, Quantities, captions_for, curves_of, effects_of
from .fit import Fit, fit_name
from .hazard_fit import HazardFit
from .options import default_times

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Tabled):
    """The result of ``compare``: the ``fits`` and their ``effects``, by name."""

    fits: dict[str, Fit]
    effects: dict[str, Effects]

    def summary(self, quantities: Quantities = None, *, level: float = 0.95) -> pd.DataFrame:
        """Each fit's summary, with the fits' rows next to each other for every quantity and time."""
        return _interleave({name: effects.summary(quantities, level=level) for name, effects in self.effects.items()})

    def coefficients(self, *, level: float = 0.95, hazard_ratios: bool = False) -> pd.DataFrame:
        """Each fit's coefficients, next to each other for every term."""
        tables = {}
        for name, fit in self.fits.items():
            if not isinstance(fit, HazardFit):
                raise Refused.COEFFICIENTS_ROBUST.error(other=f"the multiply robust fit {name!r}")
            tables[name] = fit.coefficients(level=level, hazard_ratios=hazard_ratios)
        if _has_many_arms(self.fits):  # then an arm's number may differ between the fits
            tables = {name: _by_arm_name(self.fits[name], table) for name, table in tables.items()}
        return _interleave(tables)

    def plot(self, quantities: Quantities = ("TE", "IDE", "IIE"), *, level: float = 0.95, axes: Any = None) -> "Figure":
        """The fits' bands over each other, with one panel for each quantity."""
        from ..figures.effects import plot_overlay

        dense = {name: effects_of(effects.cohort, curves_of(effects).dense) for name, effects in self.effects.items()}
        table = pd.concat({name: e.summary(quantities, level=level) for name, e in dense.items()}, names=["fit"])
        first = next(iter(dense.values()))
        captions = captions_for(first)
        return plot_overlay(table.reset_index(level=0), "fit", captions, first.measure, level, axes)

    def _shown(self) -> tuple[str, pd.DataFrame]:
        table = self.summary(["TE", "IDE", "IIE"]).drop(columns="mcse")
        times = table["time"].unique()
        shown = table[table["time"].isin(times[:: -max(len(times) // 2, 1)])]
        return "Fits side by side (95% intervals; summary() has every row)", shown.round(4)


def _interleave(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(tables, names=["fit"]).reset_index(level=0).reset_index(drop=True)
    keys = list(table.columns[1 : table.columns.get_loc("estimate")])
    return table.iloc[table.groupby(keys, sort=False).ngroup().argsort(kind="stable")].reset_index(drop=True)


def _has_many_arms(fits: Mapping[str, Fit]) -> bool:
    return any(len(fit.cohort.arms) > 2 for fit in fits.values())


def _by_arm_name(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    names = [fit.cohort.arms[arm] for arm in table["arm"]]
    return table.drop(columns="arm_name", errors="ignore").assign(arm=names).rename(columns={"arm": "arm_name"})


def _check_same_pair(fits: Mapping[str, Fit], treated: Any, control: Any) -> None:
    """Each fit has its own reference, so the same arguments may pick different pairs."""
    titles = {name: pair_title(fit.cohort, pair_of(fit.cohort, treated, control)) for name, fit in fits.items()}
    if len(set(titles.values())) > 1:
        found = "; ".join(f"{name!r} has {title}" for name, title in titles.items())
        raise OptionError(
            f"The fits would compare different arms: {found}. Set both treated= and control=, and label the arms alike."
        )


def compare(fits: Mapping[str, Fit] | Sequence[Fit], times: Any = None, **effects: Any) -> Comparison:
    """Set fits side by side, such as a posterior and the NPMLE.

    Args:
        fits: The fits, as a list or by the names to show.
        times: When to evaluate the effects; by default the first fit's default times.
        **effects: Other arguments of ``fit.effects``, for all the fits. ``treated`` and ``control`` choose a pair.

    Returns:
        A ``Comparison``, whose ``summary``, ``coefficients`` and ``plot`` show all the fits together.

    Example:
        >>> bs.compare({"Bayes": posterior, "paper": bs.npmle(cohort, seed=1)}, [365, 730]).summary(["IIE"])
    """
    listed = list(fits.values()) if isinstance(fits, Mapping) else list(fits) if isinstance(fits, Sequence) else []
    if not listed or not all(isinstance(fit, Fit) for fit in listed):
        raise OptionError("compare takes a list or a mapping of fits, as in compare([posterior, npmle]).")
    if len({fit.cohort.time_unit for fit in listed} - {None}) > 1:
        raise OptionError("The fits measure time in different units, so their curves cannot be compared.")
    names = list(map(str, fits)) if isinstance(fits, Mapping) else [fit_name(fit) for fit in listed]
    names = [f"{name} ({i + 1})" if names.count(name) > 1 else name for i, name in enumerate(names)]
    times = default_times(records_of(listed[0].cohort)) if times is None else times
    by_name = dict(zip(names, listed, strict=True))
    if _has_many_arms(by_name):
        _check_same_pair(by_name, effects.get("treated"), effects.get("control"))
    return Comparison(by_name, {name: fit.effects(times, **effects) for name, fit in by_name.items()})
