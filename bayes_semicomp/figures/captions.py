"""What every figure shows of a cohort. This module does not import matplotlib."""

from dataclasses import dataclass

import numpy as np

from ..arms import arm_names

TITLES = {
    "TE": "Total effect",
    "OE": "Overall effect",
    "IDE": "Interventional direct effect",
    "IIE": "Interventional indirect effect",
    "CDE": "Conditional direct effect",
    "CIE": "Conditional indirect effect",
    "SDE": "Separable direct effect",
    "SIE": "Separable indirect effect",
    "PDE": "Direct effect, prevalence draw",
    "PIE": "Indirect effect, prevalence draw",
    "HE": "Hypothetical-strategy effect",
}


def worded(name: str, labels: dict[str, str]) -> str:
    """The name of a state, a path or a move, with the user's label for each event in it."""
    return " ".join(labels.get(word, word) for word in name.split())


@dataclass(frozen=True, eq=False)
class Captions:
    """The user's names for things. ``exits`` holds, by event, when each subject stops being at risk.

    The times are ``exact`` unless some are rounded or unknown. ``outcome`` names what the curves count, and
    ``outcome_exits`` is when each subject stops being at risk of that.
    """

    labels: dict[str, str]
    time_unit: str | None
    supported_until: float
    arm: np.ndarray
    entry: np.ndarray
    exits: dict[str, np.ndarray]
    exact: bool
    outcome: str
    outcome_exits: np.ndarray

    @property
    def arms(self) -> range:
        return range(len(arm_names(self.labels)))

    def when(self, time: float) -> str:
        return f"{time:g} {self.time_unit}" if self.time_unit else f"time {time:g}"

    def arm_label(self, arm: int) -> str:
        return arm_names(self.labels)[arm]
