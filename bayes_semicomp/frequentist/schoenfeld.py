"""The test of proportional hazards: Grambsch and Therneau's (1994) score test, built on the Schoenfeld residuals."""

import numpy as np
import pandas as pd
from scipy import special

from ..errors import check_choice
from .estimation import Estimator
from .regressions import FINITE, CoxModel


def schoenfeld_table(estimator: Estimator, transform: str) -> pd.DataFrame:
    """For each term, and for each model as a whole, the test that its coefficient does not drift with time."""
    check_choice("transform", transform, ["km", "identity"])
    structure = estimator.table.structure
    rows = []
    for model in estimator.cox:
        maximum = model.maximise(np.ones(len(structure.records)))
        finite = np.flatnonzero(maximum.kind == FINITE)
        weight = np.ones(len(model.subject))
        times = estimator.grid.times[model.columns]
        drift = times if transform == "identity" else _incidence_before(model, times)
        drift = (drift - drift.mean()) / (np.ptp(drift) or 1.0) if len(drift) else drift
        (_, score, cross, *_), (_, _, square, *_) = (
            model.derivatives(maximum.coefficient, weight, drift**power) for power in (1, 2)
        )
        block = np.ix_(finite, finite)
        variance = np.zeros_like(square)
        variance[block] = square[block] - cross[block] @ np.linalg.solve(maximum.information[block], cross[block])
        testable = finite[np.diag(variance)[finite] > 1e-9]
        tests = [(structure.terms[term].name, testable[testable == j]) for j, term in enumerate(model.terms)]
        for name, tested in [*tests, ("(all)", testable)] if tests else []:
            inverse = np.linalg.pinv(variance[np.ix_(tested, tested)], rcond=1e-10)
            statistic = score[tested] @ inverse @ score[tested] if len(tested) else np.nan
            rows.append(
                (
                    model.arm,
                    structure.graph.names[model.event],
                    name,
                    statistic,
                    len(tested),
                    special.chdtrc(len(tested), statistic),
                )
            )
    table = pd.DataFrame(rows, columns=["arm", "event", "term", "statistic", "df", "p_value"])
    labels = {term.name: term.label for term in structure.terms if term.label != term.name}
    return table.assign(label=table["term"].replace(labels)) if labels else table


def _incidence_before(model: CoxModel, times: np.ndarray) -> np.ndarray:
    """One minus the Kaplan-Meier estimate just before each of ``times``, over all of the model's episodes."""
    rows = model.episodes
    distinct = np.unique(times)
    entered, left = (
        np.searchsorted(np.sort(time[phase < model.event]), distinct, side="right")
        + np.searchsorted(np.sort(time[phase >= model.event]), distinct)
        for time, phase in ((rows.start, rows.start_phase), (rows.stop, rows.stop_phase))
    )
    events = np.bincount(np.searchsorted(distinct, rows.stop[rows.status]), minlength=len(distinct))
    return 1 - np.cumprod(np.r_[1.0, 1 - events / (entered - left)])[np.searchsorted(distinct, times)]
