"""Checking and describing a cohort without fitting anything."""

import functools
import itertools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..display import printable, table_text
from ..errors import DataError, DataWarning, SemicompError
from .cohort import Cohort, captions_of, intake_of, records_of
from .columns.value_labels import ValueLabels
from .intake import flow_table
from .overlap import without_counterpart
from .propensity import propensity_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """The result of ``check``.

    Attributes:
        problems: Everything that stops the analysis.
        cohort: The cohort, if the data could be read as one. The tables and the figure need it.
    """

    problems: list[str]
    cohort: Cohort | None

    @property
    def ok(self) -> bool:
        """Whether the analysis can run."""
        return not self.problems

    @property
    def _cohort(self) -> Cohort:
        if self.cohort is None:
            raise DataError(self.problems)
        return self.cohort

    @property
    def notices(self) -> list[str]:
        """The rules that were applied to the data, and where the data are thin."""
        return [] if self.cohort is None else list(self.cohort.notices)

    def flow(self) -> pd.DataFrame:
        """How many subjects were read, left out for each reason, and analysed."""
        cohort = self._cohort
        return flow_table(intake_of(cohort), len(cohort), int((~records_of(cohort).complete).sum()))

    def missing(self) -> pd.DataFrame:
        """Each pattern of missing values with its subjects in each arm, whether they were analysed or left out."""
        intake = intake_of(self._cohort)
        rows = [(names, *counts) for names, counts in (intake.patterns if intake else {}).items()]
        return pd.DataFrame(rows, columns=["missing", *self._cohort.arms])

    def transitions(self) -> pd.DataFrame:
        """Counts of each transition, by arm."""
        return self._cohort.transitions()

    def baseline(self) -> pd.DataFrame:
        """Covariates by arm, as mean (SD) or count (%), with standardised differences and the paper's tests.

        The tests are Welch's for a continuous covariate and chi-squared (Yates's, for a two-by-two table) otherwise.
        With more than two arms the difference is the largest of any later arm from an earlier one.
        Each covariate's figures are of the subjects who have it.
        """
        records = records_of(self._cohort)
        rows = []
        for name, with_gaps in records.encoding.frame.items():
            column = with_gaps.dropna()
            title = records.encoding.titles.get(str(name), name)
            arm = records.arm[with_gaps.notna()]
            if column.dtype != "category" and column.nunique() > 2:
                groups = [column[arm == member] for member in records.arms]
                cells = [f"{group.mean():.4g} ({group.std():.3g})" if len(group) else "" for group in groups]
                rows.append((title, *cells, _largest_difference(groups, ddof=1), _welch(groups)))
                continue
            counts = pd.crosstab(column, arm)
            for position, level in enumerate(counts.index[-1:] if len(counts) <= 2 else counts.index):
                groups = [(column == level)[arm == member] for member in records.arms]
                cells = [f"{group.sum():,} ({group.mean():.1%})" if len(group) else "" for group in groups]
                label = records.encoding.value_labels.get(name, ValueLabels()).label(level)
                shown = label or (f"{level:g}" if isinstance(level, float) else level)
                p_value = np.nan if position else _chi_squared(counts.to_numpy())
                rows.append((f"{title} = {shown}", *cells, _largest_difference(groups, ddof=0), p_value))
        return pd.DataFrame(rows, columns=["covariate", *self._cohort.arms, "standardised_difference", "p_value"])

    def overlap(self) -> pd.DataFrame:
        """For each covariate and for the propensity score: each arm's range, and the subjects outside another's.

        It is of the subjects who have every covariate. With more than two arms, each has a propensity score.
        """
        arms = self._cohort.arms
        records = records_of(self._cohort)
        encoding = records.encoding
        scores = {f"propensity score: {name}": chance for name, chance in zip(arms, self._propensity().T, strict=True)}
        if len(arms) == 2:
            scores = {"propensity score": scores.popitem()[1]}
        columns = [*zip(map(encoding.labelled, encoding.names), encoding.matrix.T, strict=True), *scores.items()]
        rows = []
        for name, values in columns if records.count_by_arm(encoding.complete).all() else ():
            groups = [values[encoding.complete & (records.arm == arm)] for arm in records.arms]
            low = max(group.min() for group in groups) - 1e-12
            high = min(group.max() for group in groups) + 1e-12
            outside = sum(((group < low) | (group > high)).sum() for group in groups)
            rows.append((name, *(f"{group.min():.3g} to {group.max():.3g}" for group in groups), int(outside)))
        return pd.DataFrame(rows, columns=["covariate", *arms, "outside_other_arm"])

    def counterparts(self) -> pd.DataFrame:
        """For each arm, how many subjects have no counterpart in another: a check of positivity.

        That is so if their chance of the other arm is under a tenth of its share of the cohort, by a propensity score
        with curves and interactions. Their effects rest on extrapolation, which ``population="overlap"`` avoids.
        """
        records = records_of(self._cohort)
        counts = records.count_by_arm(self._without_counterpart)
        columns = {"arm": self._cohort.arms, "subjects": records.arm_sizes, "without_counterpart": counts}
        return pd.DataFrame(columns | {"share": counts / records.arm_sizes})

    @functools.cached_property
    def _without_counterpart(self) -> np.ndarray:
        return without_counterpart(records_of(self._cohort))

    def _propensity(self) -> np.ndarray:
        return propensity_of(records_of(self._cohort)).chance

    def plot(self, *, axes: Any = None) -> "Figure":
        """Each arm's state diagram with its transition counts, and the overlap of the propensity scores."""
        from ..figures.cohorts import plot_cohort

        return plot_cohort(records_of(self._cohort).moves(), captions_of(self._cohort), self._propensity(), axes)

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{title}\n"
            + (
                printable("\n".join(f"- {line}" for line in body))
                if isinstance(body, list)
                else table_text(body, index=False, na_rep="")
            )
            for title, body in sections_of(self)
        )

    def _repr_html_(self) -> str:
        import html

        return "".join(
            f"<h4>{title}</h4>"
            + (
                "".join(f"<p>{html.escape(line)}</p>" for line in body)
                if isinstance(body, list)
                else body.to_html(index=False, na_rep="")
            )
            for title, body in sections_of(self)
        )


def sections_of(check: Check) -> list[tuple[str, Any]]:
    """Each heading with its list of sentences, or its table."""
    sections: list[tuple[str, Any]] = [("Problems", check.problems or ["None."])]
    if check.notices:
        sections.append(("Notices", check.notices))
    if check.cohort is not None:
        sections.append(("Flow of subjects", check.flow()))
        if len(patterns := check.missing()):
            sections.append(("Missing values", patterns))
        sections.append(("Transitions", check.transitions().rename_axis("").reset_index()))
        if records_of(check.cohort).encoding.names:
            sections.append(("Baseline covariates", check.baseline().round(3)))
            if len(overlap := check.overlap()):
                sections.append(("Overlap", overlap))
            sections.append(("Positivity", [_positivity(check.counterparts())]))
    return sections


def _positivity(counterparts: pd.DataFrame) -> str:
    elsewhere = "the other arm" if len(counterparts) == 2 else "some other arm"
    if not (count := counterparts["without_counterpart"].sum()):
        return f"By the propensity score, every subject has counterparts in {elsewhere.replace('some', 'each')}."
    by_arm = ", ".join(f"{row.without_counterpart:,} in {row.arm!r}" for row in counterparts.itertuples())
    return (
        f"By the propensity score, {count / counterparts['subjects'].sum():.1%} of the cohort have no counterpart in "
        f"{elsewhere} ({by_arm}). Their effects rest on the model alone. To average over those who could have had "
        "any of the treatments, ask for the effects with population='overlap'."
    )


def attempt(build: Callable[[], Cohort]) -> Check:
    """The cohort that ``build`` makes, or why it cannot."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            return Check([], build())
    except SemicompError as error:
        return Check(error.problems if isinstance(error, DataError) else [str(error)], None)


def _difference(control: pd.Series, treated: pd.Series, ddof: int) -> float:
    spread = np.sqrt((control.var(ddof=ddof) + treated.var(ddof=ddof)) / 2)
    return float((treated.mean() - control.mean()) / spread) if spread > 0 else np.nan


def _largest_difference(groups: list[pd.Series], ddof: int) -> float:
    differences = [_difference(*pair, ddof) for pair in itertools.combinations(groups, 2)]
    return max((difference for difference in differences if not np.isnan(difference)), key=abs, default=np.nan)


def _welch(groups: list[pd.Series]) -> float:
    from scipy import stats  # slow to import

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # an arm of one, or with no spread
        test = stats.ttest_ind if len(groups) == 2 else stats.f_oneway  # only the first allows an arm with no spread
        return float(test(*groups, equal_var=False).pvalue)


def _chi_squared(counts: np.ndarray) -> float:
    from scipy import stats

    return float(stats.chi2_contingency(counts).pvalue) if min(counts.shape) > 1 else np.nan
