"""Where the data give the model little or nothing to estimate from."""

from collections.abc import Callable

import numpy as np

from ..arms import arm_names
from ..errors import listing
from .follow_up.thin_risk_sets import risk_set_problems, thin_notices
from .records import Records

_OUTSIDE_SHARE = 0.2
_ENOUGH_COMPLETE = 5
"""Complete subjects for each term. Among fewer, a term may seem redundant by chance."""


def support_notices(records: Records, labels: dict[str, str], trusts: Callable[[str], bool]) -> list[str]:
    """Poor overlap, redundant covariates and rare events, arm by arm."""
    columns = records.encoding.frame.select_dtypes("number")
    numbers = {
        f"Covariate {name!r}": column.dropna().to_numpy() for name, column in columns.items() if not trusts(name)
    }
    notices = [
        f"{name} has values far from all the others: {listing(far, 4)}. Check for a typing error or a code for missing."
        for name, values in (numbers | {"The end of follow-up": records.end}).items()
        if len(far := _isolated(values))
    ]
    for arm, arm_name in enumerate(arm_names(labels)):
        members = records.arm == arm
        findings = [*_overlap(records, members), *_redundancy(records, members)]
        for event, name in enumerate(records.graph.names):
            if (count := np.isfinite(records.event_time[members, event]).sum()) < 2:
                findings.append(f"{labels[name]!r} happens {('never', 'only once')[count]}.")
        notices += [f"In the arm {arm_name!r} {finding}" for finding in dict.fromkeys(findings)]
    for event, share in records.windows.crowded().items() if records.windows else ():
        notices.append(
            f"{share:.0%} of the times of {labels[records.graph.names[event]]!r} lie in the first step of rounding, "
            "where their order and spacing are unseen. The frailty, and the effect of one event on another, can then "
            "be wrong by more than their intervals show. The effects on risk are sturdier: report them with a "
            "sensitivity analysis."
        )
    notices += records.centres.problems(arm_names(labels)) if records.centres else []
    return notices + risk_set_problems(records, labels) + thin_notices(records, labels)


def _isolated(values: np.ndarray) -> np.ndarray:
    """The few values beyond a spacing that is wider than the span of all the rest."""
    ordered = np.sort(values)
    spacings = np.diff(ordered)
    if not spacings.size:
        return spacings
    cut = int(spacings.argmax()) + 1
    few, rest = sorted((ordered[:cut], ordered[cut:]), key=len)
    return np.unique(few) if len(few) <= 0.1 * len(values) and 0 < np.ptp(rest) < spacings.max() else few[:0]


def _overlap(records: Records, members: np.ndarray) -> list[str]:
    findings = []
    rest = "the other arm" if records.arm_count == 2 else "the rest of the cohort"
    for name, column in records.encoding.frame.items():
        in_arm = column[members].dropna()
        others = column[~members].dropna()
        if in_arm.empty:
            findings.append(f"{name!r} is always missing, so the data cannot estimate its effect there.")
        elif column.dtype == "category":
            if absent := [level for level in column.cat.categories if not (in_arm == level).any()]:
                findings.append(f"nobody has {name!r} = {listing(absent)}: the arms do not overlap there.")
        elif (
            in_arm.min() < in_arm.max()
            and (share := 1 - others.between(in_arm.min(), in_arm.max()).mean()) > _OUTSIDE_SHARE
        ):
            findings.append(
                f"{name!r} runs only from {in_arm.min():g} to {in_arm.max():g}, and {share:.0%} of {rest} lies "
                "outside that: the arms do not overlap there."
            )
    return findings


def _redundancy(records: Records, members: np.ndarray) -> list[str]:
    encoding = records.encoding
    findings: list[str] = []
    if records.profiles is not None:
        members = members & encoding.complete
        if members.sum() < _ENOUGH_COMPLETE * len(encoding.names):
            return findings
    for columns in dict.fromkeys(map(tuple, encoding.columns.values())):
        names = [encoding.names[column] for column in columns]
        for column, others in _redundant_terms(encoding.matrix[members][:, list(columns)]).items():
            cause = f"collinear with {listing(names[i] for i in others)}" if others else "constant"
            findings.append(
                f"the covariate {names[column]!r} is {cause}, so the data cannot estimate its effect there. "
                "Consider removing it."
            )
    return findings


def _redundant_terms(matrix: np.ndarray) -> dict[int, list[int]]:
    """Columns that add nothing, each with the earlier columns that determine it (none if it is constant)."""
    centred = matrix - matrix.mean(axis=0)
    gram = centred.T @ centred
    spread = np.sqrt(np.diag(gram))
    kept: list[int] = []
    redundant = {}
    for column in range(matrix.shape[1]):
        if np.ptp(matrix[:, column]) <= 1e-12 * np.abs(matrix[:, column]).max():
            redundant[column] = list[int]()
            continue
        shared = gram[kept, column] / (spread[kept] * spread[column])
        slopes = np.linalg.solve(gram[np.ix_(kept, kept)] / np.outer(spread[kept], spread[kept]), shared)
        if 1 - shared @ slopes < 1e-10:
            redundant[column] = [other for other, slope in zip(kept, slopes, strict=True) if abs(slope) > 1e-6]
        else:
            kept.append(column)
    return redundant
