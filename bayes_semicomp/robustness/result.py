"""The result of a sensitivity analysis."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arms import FIRST_PAIR, Pair
from ..bayes.model.joint import frailty_for
from ..bayes.posterior import Posterior, posterior_from_tree
from ..data.cohort import captions_of, records_of
from ..data.pairs import pair_columns, pair_names, pair_of, pair_title, stacked_if_needed
from ..display import Tabled
from ..errors import FitWarning, OptionError, check_choice, listing, warn
from ..files import PathLike
from ..frailty import Frailty, law_of, with_scale
from ..graph import SELECTIONS
from ..results.contrasts import Contrasts, effects_by_pair
from ..results.effects import MAIN, Effects, Quantities, chosen_names
from ..results.fit import tree_of
from ..results.hazard_fit import draws_of, law_in
from ..results.options import time_among
from ..results.outcomes import outcome_captions
from ..saving import files
from .answers import Answers, restored, stored
from .pool import Unanswerable
from .strengths import multiples_table, strength_table
from .tipping import tipping_table
from .weighting import with_limit_errors

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from ..figures.scenarios import Scenarios

_MAIN = ("IDE", "IIE")


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Tabled):
    """The effects under each scenario, as ``sensitivity`` returns them.

    With more than two arms its tables of effects start with the columns ``treated`` and ``control``. Its figures of
    effects show one pair, which ``pair`` picks.

    Attributes:
        reference: The fit that the scenarios vary.
        times: The times that the tables report.
        level: The intervals' probability.
        measure: As in ``fit.effects``.
        decomposition: "0,1" or "1,0".
        outcome: What the curves count.

    Example:
        >>> result = bs.sensitivity(posterior, [730], tipping=[0, 1])
        >>> result.summary(["IIE"])
        >>> result.tipping_points(["IIE"])
        >>> result.plot_forest()
    """

    reference: Posterior
    times: np.ndarray
    level: float
    measure: str
    decomposition: str
    _coordinates: dict[str, list[str]]
    _tables: dict[str, pd.DataFrame]
    _pairs: list[Pair]
    outcome: str = "terminal"
    _answers: Answers | None = None

    @property
    def scenarios(self) -> pd.DataFrame:
        """One row for each scenario: how it was computed, its diagnostics, and alpha in each arm.

        ``method`` is "reference", "pooled", "reweighted", "refit" or "failed". A refit has a ``pareto_k`` if
        reweighting was tried first. Under a ``SpikeAndSlab``, ``no_frailty`` is the posterior probability of none.
        A scenario ``fits_far_worse`` if its elpd is below the reference's by over 4 and by over two standard errors.
        """
        table = self._tables["scenarios"].filter(regex="^(?!x$|y$|elpd|difference_se|loo_|varies_|loads_|marked_)")
        return table.astype({"fits_far_worse": bool})

    @property
    def problems(self) -> list[str]:
        """The scenarios that failed, or failed a check, after any problems of the data that all share.

        A default scenario whose priors drive alpha is only marked, in ``scenarios`` and the forest plot.
        """
        table = self._tables["scenarios"]
        problems = list(draws_of(self.reference).data_problems)
        failed = table["method"] == "failed"
        doubtful = ~failed & (table["problem"] != "") & (table.get("marked_only", 0) == 0)
        for mask, what in ((failed, "failed and are left out"), (doubtful, "failed a check")):
            if mask.any():
                first = table.loc[mask, "problem"].iloc[0]
                problems.append(f"These scenarios {what}: {listing(table.loc[mask, 'scenario'])}. The first: {first}")
        return problems

    def pair(self, treated: Any, control: Any = None) -> "Sensitivity":
        """The analysis of one pair of arms. The control is the reference unless it is named."""
        return of_pair(self, pair_of(self.reference.cohort, treated, control))

    def under(self, scale: Any) -> Effects | Contrasts:
        """The effects under another prior on alpha, or at a fixed alpha, with no refit.

        ``mcse`` includes the error of pooling. Where the pool cannot answer, an ``OptionError`` says why.

        Args:
            scale: As ``Frailty``'s: a prior (ours or PyMC's), a ``HazardRatio``, a number, or one for each arm. The
                arms share an alpha if the reference's do. To choose that, give a whole ``Frailty``.

        Returns:
            ``Effects`` at the analysis's times, or ``Contrasts`` if it holds several pairs of arms.

        Example:
            >>> varied = bs.sensitivity(posterior, [730], tipping=[0, 1])
            >>> varied.under(bs.HalfNormal(0.3)).summary(["IIE"])
            >>> varied.under(0.8).plot()
        """
        answers = self._pooled("under")
        frailty = self._at_scale(scale)
        law = law_of(frailty, len(self.reference.cohort.arms))
        try:
            answer = answers.pool.answer(law)
        except Unanswerable as reason:
            raise OptionError(
                f"This analysis cannot answer for {law.describe_scale()}: {reason}. Name that scale in scale_priors "
                "to have it refitted, or give it to fit."
            ) from None
        if problem := answers.problem_of(answer):
            warn(f"The answer rests on a chain that failed a check. {problem}", FitWarning)
        contrasts = answers.contrasts(answer, self.times)
        return contrasts if len(self._pairs) > 1 else effects_by_pair(contrasts)[self._pairs[0]]

    def _at_scale(self, scale: Any) -> Frailty:
        ours = self.reference.frailty
        if scale is None:
            raise OptionError("under needs a prior on alpha or a value, such as bs.HalfNormal(0.5) or 0.")
        if not isinstance(scale, Frailty):
            return with_scale(ours, scale)
        if with_scale(scale, (1, 1)) != with_scale(ours, (1, 1)):
            raise OptionError(
                f"under changes only alpha, and the reference has a {ours}. Name another family or other loadings in "
                "families= of a new analysis."
            )
        return frailty_for(self.reference.flexible, scale)

    def _pooled(self, purpose: str) -> Answers:
        if self._answers is None:
            raise OptionError(
                f"{purpose} needs the ladder of alphas, which this analysis lacks. Run sensitivity with its default "
                "scenarios or with tipping=, and leave reweight true."
            )
        return self._answers

    def along_alpha(self, quantities: Quantities = MAIN, *, time: float | None = None) -> pd.DataFrame:
        """Each effect at one time, the last by default, as alpha runs from 0 upwards in every arm.

        ``likelihood_ratio`` is the marginal likelihood of that alpha over the best one's. Under 1/20, the value is
        ``contradicted`` by the data. The ratio, or an effect, is NaN where the pool cannot answer.
        """
        self._pooled("along_alpha")
        names = chosen_names(quantities, list(self._tables["curves"]["quantity"].unique()))
        time = time_among(self.times, time)
        return self._for_each_pair(lambda result: result._pooled("").path(names, time, self.level))

    def plot_alpha(self, quantities: Quantities = MAIN, *, time: float | None = None, axes: Any = None) -> "Figure":
        """Each effect against alpha with its band, over alpha's prior and posterior, on two rows of ``axes``.

        The values that the data contradict are hatched, and the reference fit's own interval stands at the side.
        """
        from ..figures.alpha import plot_alpha

        facts = self._facts()
        path = self.along_alpha(quantities, time=time)
        own = self._rows(quantities, time_among(self.times, time), "reference")
        densities = self._prior_densities()
        densities = densities if densities.empty else densities[densities["scenario"] == "reference"]
        return plot_alpha(facts, path, own, densities, captions_of(self.reference.cohort), axes)

    def _for_each_pair(self, table_of: Callable[["Sensitivity"], pd.DataFrame]) -> pd.DataFrame:
        return stacked_if_needed(self.reference.cohort, {pair: table_of(of_pair(self, pair)) for pair in self._pairs})

    def _rows(
        self, quantities: Quantities, times: Any = None, group: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """The curves joined to their scenarios; at every computed time unless ``times`` is given."""
        rows = self._tables["curves"].merge(self._tables["scenarios"], on="scenario")
        for column, chosen in (("quantity", quantities), ("group", group)):
            if chosen is not None:
                names = [chosen] if isinstance(chosen, str) else list(chosen)
                for name in names:
                    check_choice(column.capitalize(), name, list(rows[column].unique()))
                rows = rows[rows[column].isin(names)]
        return rows if times is None else rows[rows["time"].isin(np.atleast_1d(times))]

    def summary(self, quantities: Quantities = None) -> pd.DataFrame:
        """One row for each scenario, quantity and time, with how it was computed and its diagnostics."""
        columns = ["scenario", "group", "quantity", "time", "estimate", "sd", "lower", "upper", "mcse", "extrapolated"]
        columns += ["method", "pareto_k", "ess", "r_hat", "divergences"]
        rows = self._rows(quantities, self.times)
        return rows[[*pair_columns(rows), *columns]].reset_index(drop=True)

    def envelope(self, quantities: Quantities = None, *, group: str | Sequence[str] | None = None) -> pd.DataFrame:
        """The lowest and highest estimate and limit over all scenarios, or over those of the named groups."""
        rows = self._rows(quantities, self.times, group)
        groups = rows.groupby([*pair_columns(rows), "quantity", "time"], sort=False)
        table = groups.agg(
            lowest_estimate=("estimate", "min"),
            highest_estimate=("estimate", "max"),
            lower=("lower", "min"),
            upper=("upper", "max"),
        )
        table["lower_scenario"] = rows.loc[groups["lower"].idxmin(), "scenario"].to_numpy()
        table["upper_scenario"] = rows.loc[groups["upper"].idxmax(), "scenario"].to_numpy()
        return table.reset_index()

    def tipping_points(self, quantities: Quantities = None) -> pd.DataFrame:
        """Where each effect's sign or verdict first changes along each path of fixed values, or that neither does.

        ``sign_mcse`` and ``verdict_mcse`` are the Monte Carlo errors of those places.
        """
        if not self._coordinates:
            raise OptionError(
                "Tipping points need tipping, tipping_grid, loading_grid or missing_shifts in the analysis."
            )

        def table_of(result: Sensitivity) -> pd.DataFrame:
            rows = result._rows(quantities, self.times)
            return tipping_table(rows[~rows["quantity"].str.startswith("F")], self._coordinates)

        return self._for_each_pair(table_of)

    def covariate_benchmarks(self, quantities: Quantities = _MAIN, *, time: float | None = None) -> pd.DataFrame:
        """How many times as strong as each measured covariate a hidden confounder must be to change an effect.

        It needs a ``loading_grid``. A covariate's strength along each of its sides is the size of its log odds or log
        hazard ratio per standard deviation. ``sign_changes_at`` and ``verdict_changes_at`` are multiples of that,
        and NaN if nothing changes as far as the grid reaches.
        """
        if not has_benchmarks(self):
            raise OptionError(
                "Benchmarks need a cohort with covariates, and a loading_grid that is not of one event and alpha."
            )
        where = (quantities, time_among(self.times, time), "loading_grid")
        return self._for_each_pair(lambda result: multiples_table(result._rows(*where), self._strengths()))

    def _strengths(self) -> pd.DataFrame:
        return strength_table(draws_of(self.reference).typical(), self._coordinates["loading_grid"])

    def loo(self) -> pd.DataFrame:
        """The scenarios by leave-one-out predictive fit, best first.

        ``loo_unreliable`` counts subjects with Pareto k above 0.7. A difference within about two standard errors,
        or under 4, says that the data do not tell the scenarios apart. Scenarios that model treatment or
        censoring when the reference does not, or the reverse, predict other data and have no elpd.
        """
        table = self._tables["scenarios"]
        if "elpd" not in table:
            raise OptionError("This analysis was run with loo=False.")
        columns = ["scenario", "method", "elpd", "elpd_difference", "difference_se", "loo_unreliable"]
        return table[columns].sort_values("elpd", ascending=False, ignore_index=True)

    def power_scaling(self) -> pd.DataFrame:
        """Each effect's local sensitivity to each prior and to the likelihood. Above 0.05 is notable."""
        return self._tables["power_scaling"].copy()

    def _off_grid(self, group: str | Sequence[str] | None) -> str | Sequence[str]:
        """The groups asked for, or else all but the two-way grids, which have their own figure, if any is left."""
        groups = list(self._rows(None)["group"].unique())
        others = [name for name in groups if len(self._coordinates.get(name, ())) < 2]
        return group or (others if len(others) > 1 else groups)

    def plot_bands(
        self, quantities: Quantities = _MAIN, *, group: str | Sequence[str] | None = None, axes: Any = None
    ) -> "Figure":
        """Each scenario's curve and limits over time, inside the envelope of them all."""
        from ..figures.scenarios import plot_bands

        return plot_bands(self._facts(), self._rows(quantities, None, self._off_grid(group)), axes)

    def plot_forest(
        self,
        quantities: Quantities = _MAIN,
        *,
        time: float | None = None,
        group: str | Sequence[str] | None = None,
        axes: Any = None,
    ) -> "Figure":
        """Each scenario's interval at one time, the last by default."""
        from ..figures.scenarios import plot_forest

        return plot_forest(
            self._facts(), self._rows(quantities, time_among(self.times, time), self._off_grid(group)), axes
        )

    def _path_group(self, group: str | None, sides: int) -> str:
        choices = [name for name, names in self._coordinates.items() if len(names) == sides]
        if not choices:
            argument = ("tipping", "tipping_grid")[sides - 1]
            hint = f" This one's grids suit {('plot_contour', 'plot_tipping')[sides - 1]}." if self._coordinates else ""
            kind = ("one", "two")[sides - 1]
            raise OptionError(f"This figure needs {argument}, or a {kind}-way loading_grid or missing_shifts.{hint}")
        check_choice("group", group or choices[0], choices)
        return group or choices[0]

    def plot_tipping(
        self, quantities: Quantities = _MAIN, *, time: float | None = None, group: str | None = None, axes: Any = None
    ) -> "Figure":
        """Each effect against fixed alpha (or one loading), with any tipping point marked."""
        from ..figures.scenarios import plot_tipping

        group = self._path_group(group, 1)
        return plot_tipping(
            self._facts(),
            self._rows(quantities, time_among(self.times, time), group),
            self._coordinates[group][0],
            self.tipping_points(),
            axes,
        )

    def plot_contour(
        self, quantities: Quantities = _MAIN, *, time: float | None = None, group: str | None = None, axes: Any = None
    ) -> "Figure":
        """Each effect over a grid of alphas or loadings, with the lines where its sign or verdict changes.

        A grid of loadings also marks the three measured covariates that confound most, and multiples of them.
        """
        from ..figures.scenarios import plot_contour

        group = self._path_group(group, 2)
        marks = pd.DataFrame()
        if group == "loading_grid" and has_benchmarks(self):
            marks = self._strengths().dropna()
            marks = marks.iloc[np.argsort(-marks.prod(axis=1).to_numpy())]
        rows = self._rows(quantities, time_among(self.times, time), group)
        return plot_contour(self._facts(), rows, self._coordinates[group], marks, axes)

    def plot_priors(self, *, axes: Any = None) -> "Figure":
        """Each prior on alpha against its posterior: what the data taught."""
        from ..figures.scenarios import plot_priors

        if (table := self._prior_densities()).empty:
            raise OptionError("Neither the reference fit nor any of scale_priors estimates alpha.")
        return plot_priors(captions_of(self.reference.cohort), table, law_in(self.reference).describe_scale(), axes)

    def _prior_densities(self) -> pd.DataFrame:
        table = self._tables["densities"]
        scenarios = self._tables["scenarios"]
        shown = scenarios.loc[scenarios["group"].isin(["reference", "scale_priors"]), "scenario"]
        weights = scenarios.reindex(columns=["scenario", "no_frailty"])
        return table if table.empty else table[table["scenario"].isin(shown)].merge(weights)

    def save(self, path: PathLike) -> None:
        """Write the analysis and its reference fit to one netCDF file, atomically."""
        groups: dict[str, Any] = {"reference": tree_of(self.reference)}
        columns = {}
        for name, table in self._tables.items():
            groups[name], columns[name] = files.table_to_group(table)
        header: dict[str, Any] = {
            "times": self.times,
            "level": self.level,
            "measure": self.measure,
            "decomposition": self.decomposition,
            "outcome": self.outcome,
            "coordinates": self._coordinates,
            "pairs": self._pairs,
        }
        if self._answers is not None:
            groups["pool"], header["pool"] = stored(self._answers)
        files.write_tree(files.make_tree("sensitivity", header | {"columns": columns}, groups), path)

    def _facts(self) -> "Scenarios":
        from ..figures.scenarios import Scenarios

        cohort = self.reference.cohort
        if len(self._pairs) > 1:
            example = ", ".join(map(repr, pair_names(cohort, self._pairs[0]).values()))
            raise OptionError(f"This figure shows one pair of arms. Choose it first, as in result.pair({example}).")
        return Scenarios(outcome_captions(cohort, self.outcome, self._pairs[0]), self.measure, self.level)

    def _shown(self) -> tuple[str, pd.DataFrame]:
        counts = ", ".join(f"{count} {method}" for method, count in self.scenarios["method"].value_counts().items())
        title = f"Sensitivity analysis ({counts}). The envelope of the {self.level:.0%} intervals:"
        return "".join(f"WARNING: {problem}\n" for problem in self.problems) + title, self.envelope(_MAIN).round(4)


def sensitivity_from_tree(tree: "xr.DataTree") -> Sensitivity:
    """A saved sensitivity analysis."""
    header = files.header_of(tree)
    tables = {name: files.table_from_group(tree[name], columns) for name, columns in header["columns"].items()}
    if "varies_frailty" not in (scenarios := tables["scenarios"]):  # it comes from an earlier release
        others = scenarios["group"].isin(["reference", "walk_priors", "pieces"])
        tables["scenarios"] = scenarios.assign(varies_frailty=1.0 - others, loads_treatment=0.0)
    if "fits_far_worse" not in (scenarios := tables["scenarios"]):  # its errors are against the best scenario
        loo = scenarios.reindex(columns=["elpd", "difference_se"])
        worse = fits_far_worse(loo["elpd"] - loo["elpd"].iloc[0], loo["difference_se"])
        tables["scenarios"] = scenarios.assign(fits_far_worse=1.0 * worse)
    reference = posterior_from_tree(tree.children["reference"])
    pairs = [Pair(*arms) for arms in header.get("pairs", [FIRST_PAIR])]
    return Sensitivity(
        reference,
        np.array(header["times"]),
        header["level"],
        header["measure"],
        header["decomposition"],
        header["coordinates"],
        tables | {"curves": with_limit_errors(tables["curves"], header["level"])},
        pairs,
        header.get("outcome", "terminal"),
        restored(tree["pool"], header["pool"], reference.cohort, pairs) if "pool" in header else None,
    )


def fits_far_worse(difference: Any, error: Any) -> Any:
    """From differences in elpd and their standard errors."""
    return (difference < -4) & (difference < -2 * error)


def has_pool(result: Sensitivity) -> bool:
    return result._answers is not None


def grids_of(result: Sensitivity) -> dict[str, list[str]]:
    """Each group of scenarios that is a path or a grid, with the names of its coordinates."""
    return result._coordinates


def pairs_in(result: Sensitivity) -> list[Pair]:
    """The pairs of arms whose effects it holds."""
    return result._pairs


def of_pair(result: Sensitivity, pair: Pair) -> Sensitivity:
    """The analysis with that pair's rows alone."""
    cohort = result.reference.cohort
    if pair not in result._pairs:
        held = listing(pair_title(cohort, other) for other in result._pairs)
        raise OptionError(f"This analysis lacks {pair_title(cohort, pair)}. It has {held}.")
    if len(result._pairs) == 1:
        return result
    names = pair_names(cohort, pair)
    tables = {
        key: table[(table[list(names)] == list(names.values())).all(axis=1)].reset_index(drop=True)
        for key, table in result._tables.items()
        if pair_columns(table)
    }
    answers = result._answers and result._answers.of_pair(pair)
    return dataclasses.replace(result, _tables=result._tables | tables, _pairs=[pair], _answers=answers)


def rows_at(result: Sensitivity, quantity: str, time: float) -> pd.DataFrame:
    """One effect at one time in each scenario, with all that is known of the scenario."""
    return result._rows(quantity, time)


def has_benchmarks(result: Sensitivity) -> bool:
    """Whether there are covariates, and a grid of loadings whose sides are not two factors of one hazard ratio."""
    sides = {name.removeprefix("loading on ") for name in result._coordinates.get("loading_grid", ())}
    doubled = "alpha" in sides and sides.isdisjoint(SELECTIONS)
    return bool(sides and not doubled and records_of(result.reference.cohort).encoding.names)


def has_loo(result: Sensitivity) -> bool:
    return "elpd" in result._tables["scenarios"]


def has_priors(result: Sensitivity) -> bool:
    """Whether ``plot_priors`` has anything to show."""
    return not result._prior_densities().empty
