"""What the Bayesian fit and the NPMLE have in common: everything that follows from their hazards."""

import abc
import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arms import Pair
from ..data.cohort import captions_of, labelled, with_arm_names
from ..display import as_html
from ..episodes.departures import describe
from ..episodes.structure import SemiMarkov
from ..frailty import Frailty, Law
from ..progress import tracked
from ..saving.fits import fit_tree
from .curves import Curves
from .draws import Draws
from .fit import Fit, Solving, verdict
from .modifiers import Modifier, Subgroup
from .options import EffectOptions
from .ratios import ratio_table, with_terms

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_GROUP_TOLERANCE = 1e-3
"""Looser than that of ``effects``, since a group's intervals are wider."""
_FREED_TOLERANCE = 5e-3
_FREED_DRAWS = 500
"""Each covariate that is freed from the learnt priors needs a solution of its own. Its draws are nearly independent."""
_FLAGS = {
    "prior": "The data say little about these terms, so the prior decides them: {}.",
    "infinite": "The estimate is infinite for {}. The curves use its limit.",
    "not estimable": "These terms are not estimable, and the curves take them as 0: {}.",
}


@dataclass(frozen=True, eq=False, repr=False)
class HazardFit(Fit):
    """A fitted model of the hazards, from many draws of which the curves follow."""

    _draws: Draws

    @abc.abstractmethod
    def _coefficient_columns(self, level: float, interval: str | None) -> dict[str, np.ndarray]:
        """Estimate, sd, lower, upper and flag for each (arm, term), on the user's scale."""

    @abc.abstractmethod
    def _arrays(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """What ``save`` stores beside the cohort and the settings: groups of arrays, and plain values."""

    def _scaled_coefficients(self) -> np.ndarray:
        """(draw, arm, term) on the internal scale, and not finite where the data leave them so."""
        return self._draws.hazards.coefficient

    @property
    def frailty(self) -> Frailty:
        """The frailty that was assumed."""
        return self._draws.hazards.frailty

    @property
    def semi_markov(self) -> SemiMarkov | None:
        """The departure from the Markov model, if there is one."""
        return self._draws.hazards.structure.semi_markov

    def coefficients(
        self, *, level: float = 0.95, interval: str | None = None, hazard_ratios: bool = False
    ) -> pd.DataFrame:
        """One row for each arm, event and term: the log hazard ratio per unit of the covariate.

        ``flag`` marks a term that the prior decides, or whose NPMLE is infinite or not estimable. With
        ``hazard_ratios`` the estimate and limits are exponentiated, and ``sd`` becomes ``sd_log``.
        The terms of a confounder measured at visits are log odds ratios. If a categorical covariate has value
        labels, a last column ``label`` gives each term's name with them. In a flexible fit a term's effect is its
        average over the events, and ``hazard_ratios_over_time`` shows how it changes.
        """
        arms = self._draws.records.arms
        terms = self._draws.hazards.structure.terms * len(arms)
        table = pd.DataFrame(
            {
                "arm": np.repeat(arms, len(terms) // len(arms)),
                "event": [term.predictor.node.name for term in terms],
                "term": [term.name for term in terms],
                **self._coefficient_columns(level, interval),
            }
        )
        if any(term.label != term.name for term in terms):
            table["label"] = [term.label for term in terms]
        if hazard_ratios:
            table = as_hazard_ratios(table)
        reported = np.array([term.reported for term in terms], dtype=bool)
        return with_arm_names(self.cohort, table.loc[reported].reset_index(drop=True))

    def hazard_ratios_over_time(self, *, level: float = 0.95, interval: str | None = None) -> pd.DataFrame:
        """One row for each arm, event, term and span from ``start`` to ``stop`` over which its hazard ratio holds.

        The ``clock`` is "time", or "time since intermediate" where that matters; in a flexible fit each is shown
        at the other's average. ``state`` tells apart the ratios before and after the intermediate event, if they
        differ. The estimate is a geometric mean, and ``sd_log`` is on the log scale.
        """
        table = ratio_table(self._draws, self._scaled_coefficients(), level, interval)
        return with_arm_names(self.cohort, as_hazard_ratios(table))

    def plot_hazard_ratios(
        self, terms: str | Sequence[str] | None = None, *, level: float = 0.95, axes: Any = None
    ) -> "Figure":
        """Each hazard ratio over time with its band, in a panel for each event and term.

        Args:
            terms: Those to show, as "age" or "terminal:intermediate"; all by default.
        """
        from ..figures.ratios import plot_ratios

        table = self.hazard_ratios_over_time(level=level)
        if terms is not None:
            table = with_terms(table, [terms] if isinstance(terms, str) else list(terms))
        return plot_ratios(labelled(self.cohort, table).assign(arm=table["arm"]), level, captions_of(self.cohort), axes)

    def frailty_scale(self, *, level: float = 0.95) -> pd.DataFrame:
        """alpha in each arm with percentile limits, and the hazard ratio of a frail to a robust patient at it.

        With a ``SpikeAndSlab`` prior, ``probability_zero`` is the posterior probability that alpha is 0.
        """
        sample = self._draws.sample(self._draws.hazards.frailty_scale)
        columns = sample.columns(level, None if sample.point is None else "percentile")
        columns["hazard_ratio"] = self.frailty.hazard_ratio(sample.estimate)
        table = with_arm_names(self.cohort, pd.DataFrame({"arm": self._draws.records.arms, **columns}))
        if self._draws.hazards.law.has_spike:
            table["probability_zero"] = (sample.values == 0).mean(axis=0)
        return table

    def _check(self, options: EffectOptions) -> None:
        options.worlds(self._draws.hazards.structure)

    def _solving(self, options: EffectOptions, subgroup: Any, population: Any) -> Solving:
        draws = self._draws
        target, whom = draws.target(subgroup, population, uncertain=options.covariate_uncertainty)
        return lambda pair, times: draws.curves(pair, target, [whom], options, times)[0]

    def _unpooled(self, covariate: str) -> Draws:
        """The draws, without any prior that pulls the arms' effects of a covariate together."""
        return self._draws

    def _by_level(
        self, modifiers: list[Modifier], options: EffectOptions, pair: Pair, times: np.ndarray
    ) -> list[Curves]:
        """Levels with the same draws and rows are solved together. Those with other draws are centred on the fit's."""
        freed = dataclasses.replace(
            options, draws=options.draws or _FREED_DRAWS, tolerance=options.tolerance or _FREED_TOLERANCE
        )
        options = dataclasses.replace(options, tolerance=options.tolerance or _GROUP_TOLERANCE)
        everyone = self._solving(options, None, None)(pair, times)
        batches: dict[tuple[Draws, str | None], list[Subgroup]] = defaultdict(list)
        for modifier in tracked(modifiers, "Freeing the covariates"):
            draws = self._draws if modifier.is_shrunk else self._unpooled(modifier.name)
            batches[draws, modifier.groups[0].moved] += modifier.groups
        found: dict[Subgroup, Curves] = {}
        for (draws, _), groups in tracked(batches.items(), "Effects by group" if len(batches) > 1 else None):
            if draws is self._draws:
                curves = draws.of_groups(groups, options, pair, times)
            else:
                theirs, *curves = draws.of_groups([Subgroup.of_everyone(draws.records), *groups], freed, pair, times)
                curves = [one.rescaled(theirs.sample.estimate, everyone.sample.estimate) for one in curves]
            found |= dict(zip(groups, curves, strict=True))
        return [everyone, *(found[group] for modifier in modifiers for group in modifier.groups)]

    def _occupancy(self, pair: Pair, times: np.ndarray, level: float, draws: int | None, deaths: bool) -> pd.DataFrame:
        return self._draws.occupancy(pair, times, level, draws, deaths=deaths)

    def _data_problems(self) -> list[str]:
        return self._draws.data_problems

    def _notes(self) -> list[str]:
        """Sentences that name the terms which the data do not determine."""
        table = labelled(self.cohort, self.coefficients())
        sentences = []
        for flag, sentence in _FLAGS.items():
            rows = table[table["flag"] == flag].itertuples()
            if names := [f"the effect of {row.term} on {row.event} in the arm {row.arm!r}" for row in rows]:
                more = f"; and {len(names) - 8} more" if len(names) > 8 else ""
                sentences.append(sentence.format("; ".join(names[:8]) + more))
        return sentences

    def _name(self) -> str:
        kinds = self._draws.hazards.structure.flexibility.kinds
        flexible = f", {describe(kinds).split()[0]}" if kinds else ""
        return f"{'Bayes' if self.method == 'bayes' else 'NPMLE'}, {self._draws.hazards.law.shape}{flexible}"

    def _tree(self, header: dict[str, Any]) -> "xr.DataTree":
        groups, extra = self._arrays()
        return fit_tree(self.method, self.cohort, self._draws.hazards.structure, header | extra, groups)

    def _repr_html_(self) -> str:
        return as_html(verdict(self), self.coefficients().round(3))


def as_hazard_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """A table of log hazard ratios with its estimates and limits exponentiated, and ``sd`` renamed ``sd_log``."""
    with np.errstate(over="ignore"):
        ratios = {name: np.exp(table[name]) for name in ("estimate", "lower", "upper")}
    return table.assign(**ratios).rename(columns={"sd": "sd_log"})


def draws_of(fit: HazardFit) -> Draws:
    """A fit's hazards, with the means to summarise them."""
    return fit._draws


def law_in(fit: HazardFit) -> Law:
    """A fit's frailty, with its defaults filled in."""
    return fit._draws.hazards.law
