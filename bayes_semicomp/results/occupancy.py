"""Naming the solver's slots as states and as paths to death."""

import numpy as np

from ..data.records import Records


def _histories(records: Records) -> list[str]:
    """What has happened to those in each living slot."""
    if records.visits:
        return [f"{ill}confounder = {level}" for ill in ("", "intermediate with ") for level in records.visits.levels]
    if records.has_confounder_event:
        return ["", "confounder", "intermediate", "confounder → intermediate", "intermediate → confounder"]
    return ["", "intermediate"]


def by_path(records: Records, slots: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The paths to death, and their probabilities along the last axis."""
    names = [f"{history} → terminal" if history else "terminal" for history in _histories(records)]
    return names, slots[..., len(names) :]


def by_state(records: Records, slots: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The states, and their probabilities along the last axis."""
    names = [history or "none" for history in _histories(records)]
    starts = list(range(len(names) + 1))
    if records.has_confounder_event:  # the two orders lead to one state
        names, starts = [*names[:3], "both"], [0, 1, 2, 3, 5]
    return [*names, "terminal"], np.add.reduceat(slots, starts, axis=-1)
