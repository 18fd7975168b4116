"""What the NPMLE, which takes every time as exact, says of times that are not."""

from ..data.records import Records
from ..errors import OptionError
from ..frailty import Frailty, law_of


def refuse_windows(records: Records, method: str) -> None:
    """Refuse a cohort in which some events have no recorded time of their own."""
    if declared := records.declared_windows:
        raise OptionError(
            f"{method} is not supported with {' or '.join(declared)}: it needs a time for every event. Use the "
            "Bayesian fit, which integrates over the times that are not known."
        )


def coarse_problems(records: Records, frailty: Frailty) -> list[str]:
    """A sentence if a frailty is fitted to rounded times."""
    if records.windows is None or not records.windows.rounded or law_of(frailty).absent:
        return []
    coarsest = max(records.windows.roundings, key=lambda rounding: rounding.step)
    return [
        f"The NPMLE takes times as exact, and these are {coarsest}. A frailty is learnt from the gaps between a "
        "subject's events, so it cannot be trusted here, nor can the effects of one event on another. Use the "
        "Bayesian fit, which integrates over the rounding."
    ]
