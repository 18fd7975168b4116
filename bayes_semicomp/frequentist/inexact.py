"""What the NPMLE, which takes every record as exact and complete, says of records that are not, and of loadings."""

from ..data.events.windows import MODELLED
from ..data.records import Records
from ..errors import OptionError
from ..frailty import Law


def refuse_unrecorded(records: Records, method: str) -> None:
    """Refuse a cohort with missing covariates, or in which some events have no recorded time of their own."""
    if records.profiles is not None:
        raise OptionError(
            f"{method} is not supported with missing='model': it needs every covariate. Use the Bayesian fit, or "
            "complete cases: missing='drop', or cohort.complete_cases()."
        )
    if declared := records.declared_windows:
        raise OptionError(
            f"{method} is not supported with {' or '.join(declared)}: it needs a time for every event. Use the "
            "Bayesian fit, which integrates over the times that are not known."
            + (" For complete cases, set missing='drop'." if MODELLED in declared else "")
        )


def refuse_hidden(law: Law, method: str) -> None:
    """Refuse a loading that has a prior, or that is on treatment or censoring."""

    for key in law.free_loadings:
        raise OptionError(f"{method} uses no prior. Fix the loading on {key} at a number, or use the Bayesian fit.")
    for key in law.selection:
        raise OptionError(f"{method} is not supported with a loading on {key}. Use the Bayesian fit.")


def coarse_problems(records: Records, law: Law) -> list[str]:
    """A sentence if a frailty is fitted to rounded times."""
    if records.windows is None or not records.windows.rounded or law.absent:
        return []
    coarsest = max(records.windows.roundings, key=lambda rounding: rounding.step)
    return [
        f"The NPMLE takes times as exact, and these are {coarsest}. A frailty is learnt from the gaps between a "
        "subject's events, so it cannot be trusted here, nor can the effects of one event on another. Use the "
        "Bayesian fit, which integrates over the rounding."
    ]
