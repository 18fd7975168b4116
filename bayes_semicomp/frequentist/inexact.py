"""What the NPMLE, which takes every record as exact and complete, says of records that are not, and of loadings."""

from ..combinations import Refused
from ..data.events.windows import MODELLED
from ..data.records import Records
from ..errors import OptionError
from ..frailty import Law


def refuse_unrecorded(records: Records, method: str) -> None:
    """Refuse a cohort with missing covariates, or in which some events have no recorded time of their own."""
    if records.profiles is not None:
        raise Refused.NPMLE_GAPS.error(method)
    if declared := records.declared_windows:
        dropping = " For complete cases, set missing='drop'." if MODELLED in declared else ""
        raise OptionError(Refused.NPMLE_WINDOWS.message(method, " or ".join(declared)) + dropping)


def refuse_hidden(law: Law, method: str) -> None:
    """Refuse a loading that has a prior, or that is on treatment or censoring."""

    for key in law.free_loadings:
        raise Refused.NPMLE_PRIOR.error(method, f"a prior on the loading on {key}")
    for key in law.selection:
        raise Refused.NPMLE_SELECTION.error(method, f"a loading on {key}")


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
