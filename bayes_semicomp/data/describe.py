"""Checking and describing a cohort without fitting anything."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from ..errors import DataError, DataWarning, OptionError, SemicompError
from .cohort import Cohort
from .value_labels import ValueLabels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..files import PathLike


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

    def transitions(self) -> pd.DataFrame:
        """Counts of each transition, by arm."""
        return self._cohort.transitions()

    def baseline(self) -> pd.DataFrame:
        """Covariates by arm, as mean (SD) or count (%), with standardised differences and the paper's tests.

        The tests are Welch's t for a continuous covariate and chi-squared (Yates's, for two levels) otherwise.
        """
        cohort, rows = self._cohort, []
        treated = cohort._records.arm == 1
        for name, column in cohort._records.encoding.frame.items():
            if column.dtype != "category" and column.nunique() > 2:
                groups = column[~treated], column[treated]
                cells = [f"{group.mean():.4g} ({group.std():.3g})" for group in groups]
                rows.append((name, *cells, _difference(*groups, ddof=1), _welch(*groups)))
                continue
            counts = pd.crosstab(column, treated)
            for position, level in enumerate(counts.index[-1:] if len(counts) <= 2 else counts.index):
                groups = (column == level)[~treated], (column == level)[treated]
                cells = [f"{group.sum():,} ({group.mean():.1%})" for group in groups]
                label = cohort._records.encoding.value_labels.get(name, ValueLabels()).label(level)
                shown = label or (f"{level:g}" if isinstance(level, float) else level)
                p_value = np.nan if position else _chi_squared(counts.to_numpy())
                rows.append((f"{name} = {shown}", *cells, _difference(*groups, ddof=0), p_value))
        arms = [cohort._arm_label(arm) for arm in (0, 1)]
        return pd.DataFrame(rows, columns=["covariate", *arms, "standardised_difference", "p_value"])

    def overlap(self) -> pd.DataFrame:
        """For each covariate and for the propensity score: each arm's range, and the subjects outside the other's."""
        cohort, rows = self._cohort, []
        encoding, arm = cohort._records.encoding, cohort._records.arm
        for name, values in (
            *zip(encoding.names, encoding.matrix.T, strict=True),
            ("propensity score", self._propensity()),
        ):
            (low0, high0), (low1, high1) = ((values[arm == z].min(), values[arm == z].max()) for z in (0, 1))
            outside = (values < max(low0, low1) - 1e-12) | (values > min(high0, high1) + 1e-12)
            rows.append((name, f"{low0:.3g} to {high0:.3g}", f"{low1:.3g} to {high1:.3g}", int(outside.sum())))
        return pd.DataFrame(
            rows, columns=["covariate", cohort._arm_label(0), cohort._arm_label(1), "outside_other_arm"]
        )

    def _propensity(self) -> np.ndarray:
        """Logistic regression of the arm on the covariates, with a slight ridge that keeps it finite."""
        records = self._cohort._records
        matrix = records.encoding.matrix
        spread = matrix.std(axis=0)
        design = np.column_stack(
            [np.ones(len(matrix)), (matrix - matrix.mean(axis=0)) / np.where(spread > 0, spread, 1)]
        )
        coefficient = np.zeros(design.shape[1])
        for _ in range(50):
            chance = special.expit(design @ coefficient)
            information = (design.T * (chance * (1 - chance))) @ design + 0.01 * np.eye(len(coefficient))
            step = np.linalg.solve(information, design.T @ (records.arm - chance) - 0.01 * coefficient)
            coefficient += step / max(1.0, np.abs(step).max())
            if np.abs(step).max() < 1e-8:
                break
        return special.expit(design @ coefficient)

    def plot(self, *, axes: Any = None) -> "Figure":
        """Each arm's state diagram with its transition counts, and the overlap of the propensity scores."""
        from ..reporting.cohort_plots import plot_cohort

        return plot_cohort(self._cohort, self._propensity(), axes)

    def _sections(self) -> list[tuple[str, Any]]:
        sections: list[tuple[str, Any]] = [("Problems", self.problems or ["None."])]
        if self.notices:
            sections.append(("Notices", self.notices))
        if self.cohort is not None:
            sections.append(("Transitions", self.transitions().rename_axis("").reset_index()))
            if self.cohort._records.encoding.names:
                sections += [("Baseline covariates", self.baseline().round(3)), ("Overlap", self.overlap())]
        return sections

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{title}\n"
            + (
                "\n".join(f"- {line}" for line in body)
                if isinstance(body, list)
                else body.to_string(index=False, na_rep="")
            )
            for title, body in self._sections()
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
            for title, body in self._sections()
        )


def check(source: "Cohort | pd.DataFrame | PathLike", **cohort: Any) -> Check:
    """Report every problem in the data at once, without raising, and describe the cohort if there is one.

    Args:
        source: A ``Cohort``; a DataFrame, with the arguments of ``Cohort``; or the path of a specification.
        **cohort: The arguments of ``Cohort``, for a DataFrame.
    """
    if isinstance(source, pd.DataFrame):
        return attempt(lambda: Cohort(source, **cohort))
    if cohort:
        raise OptionError(f"The arguments {', '.join(cohort)} go only with a DataFrame.")
    if isinstance(source, Cohort):
        return Check([], source)
    from ..cli.specification import check_specification

    return check_specification(source)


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


def _welch(control: pd.Series, treated: pd.Series) -> float:
    sizes = np.array([len(control), len(treated)])
    variances = np.array([control.var(), treated.var()]) / sizes
    with np.errstate(all="ignore"):
        df = variances.sum() ** 2 / (variances**2 / (sizes - 1)).sum()
        return float(2 * special.stdtr(df, -abs(treated.mean() - control.mean()) / np.sqrt(variances.sum())))


def _chi_squared(counts: np.ndarray) -> float:
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    gaps = np.maximum(np.abs(counts - expected) - 0.5 * (len(counts) == 2), 0)
    return float(special.chdtrc(len(counts) - 1, (gaps**2 / expected).sum())) if len(counts) > 1 else np.nan
