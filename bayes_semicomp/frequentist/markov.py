"""Judging the Markov assumption: does the terminal hazard depend on when the intermediate event happened?"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from ..combinations import Refused
from ..data.cohort import Cohort, records_of, with_arm_names
from ..episodes.structure import SemiMarkov, Structure
from ..episodes.table import EpisodeTable
from ..episodes.terms import Duration
from ..errors import DataError, FitWarning, warn
from ..frailty import Frailty, as_frailty, law_of
from ..tasks import serial_blas
from .estimation import Estimator
from .inexact import refuse_hidden, refuse_unrecorded
from .regressions import NOT_ESTIMABLE
from .schoenfeld import schoenfeld_table

_COARSE = (
    "The Markov test takes times as exact, so rounded times can mislead it. "
    "A Bayesian fit allows for them in its assumption_checks()."
)


def markov_test(
    cohort: Cohort, *, cuts: Sequence[float] | None = None, frailty: Frailty | str = "none"
) -> pd.DataFrame:
    """Test, in each arm, the two departures that ``SemiMarkov`` can model.

    "time since intermediate" is the likelihood-ratio test of a hazard ratio that changes at ``cuts`` (by default
    the quartiles of the time from the intermediate event to death). "separate baseline" is the Schoenfeld test of
    the intermediate event's hazard ratio, and is given only without a frailty. A frailty that is left out looks
    like an effect of the time since the event, so test with and without one.

    Returns:
        A DataFrame with a row for each test. A small ``p_value`` speaks against the Markov assumption.

    Example:
        >>> bs.markov_test(cohort, cuts=[90, 365])
    """
    records = records_of(cohort)
    frailty = as_frailty(frailty)
    refuse_unrecorded(records, "The Markov test")
    refuse_hidden(law_of(frailty, records.arm_count), "The Markov test")
    if frailty.shared:
        raise Refused.MARKOV_SHARED.error()
    if records.windows is not None:
        warn(_COARSE, FitWarning)
    if cuts is None:
        both = np.isfinite(records.intermediate_time + records.terminal_time)
        durations = records.terminal_time[both] - records.intermediate_time[both]
        if (durations > 0).sum() < 8:
            raise DataError("Too few subjects die after the intermediate event to test the Markov assumption.")
        cuts = np.quantile(durations[durations > 0], [0.25, 0.5, 0.75]).tolist()
    structures = Structure(records), Structure(records, SemiMarkov(cuts=cuts))
    structures[0].check_frailty(frailty)
    estimators = [Estimator(EpisodeTable.of(structure), frailty) for structure in structures]
    with serial_blas():
        estimates = [estimator.estimate() for estimator in estimators]
    if not all(estimate.converged for estimate in estimates):
        warn("The frailty model did not converge, so the test is unreliable.", FitWarning)
    small, large = (
        np.bincount(records.arm, e.log_likelihood(fit)) for e, fit in zip(estimators, estimates, strict=True)
    )
    bands = [isinstance(term, Duration) for term in structures[1].terms]
    df = (estimates[1].kind[:, bands] != NOT_ESTIMABLE).sum(axis=1)
    statistic = np.maximum(2 * (large - small), 0)
    table = pd.DataFrame(
        {"arm": records.arms, "departure": "time since intermediate", "statistic": statistic, "df": df}
    )
    table["p_value"] = np.where(df > 0, special.chdtrc(df, statistic), np.nan)
    if frailty.family == "none":
        drift = schoenfeld_table(estimators[0], "km")
        drift = drift[(drift["event"] == "terminal") & (drift["term"] == "intermediate")]
        table = pd.concat([table, drift.assign(departure="separate baseline")[table.columns]])
    return with_arm_names(cohort, table.sort_values("arm", kind="stable", ignore_index=True))
