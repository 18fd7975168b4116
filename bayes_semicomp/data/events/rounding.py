"""What a rounded time says about the true one."""

from dataclasses import dataclass

import numpy as np

DIRECTIONS = {"up": 1.0, "nearest": 0.5, "down": 0.0}
"""How far below a recorded time its period starts, in steps."""
NEAR = 0.1
"""How far from a multiple of the step, in steps, a time may be stored. Calendar months in days need this much."""
ON_GRID = 0.95
"""The share of times that must lie on a grid for it to be theirs."""


@dataclass(frozen=True)
class Rounding:
    """Times recorded in steps. A step of 0 leaves them exact.

    The periods of a ``regular`` rounding join up from time 0. Otherwise each lies around its own recorded time.
    """

    step: float = 0.0
    direction: str = "nearest"
    regular: bool = True

    def __bool__(self) -> bool:
        return self.step > 0

    def fits(self, times: np.ndarray) -> bool:
        """Whether nearly all of these times are multiples of the step."""
        return bool(self) and bool(np.sum(near_multiple(times, self.step)) >= ON_GRID * len(times))

    def record(self, times: np.ndarray) -> np.ndarray:
        """True times as they would be recorded."""
        if not self:
            return times
        return np.floor(times / self.step + DIRECTIONS[self.direction]) * self.step

    def periods(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The start and the end of the period that each recorded time stands for."""
        if not self:
            return times, times
        steps = times / self.step
        below = DIRECTIONS[self.direction]
        if self.regular:
            steps = np.where(near_multiple(times, self.step), np.round(steps), np.floor(steps + below))
        if self.direction == "up":
            steps = np.where(steps == 0, 1.0, steps)
        return np.maximum(steps - below, 0) * self.step, (steps - below + 1) * self.step

    def middles(self, times: np.ndarray) -> np.ndarray:
        """Where a look that was recorded at each time is placed. One at time 0 is the origin itself."""
        start, stop = self.periods(times)
        return np.where(times == 0, 0.0, (start + stop) / 2)

    def __str__(self) -> str:
        how = "to the nearest" if self.direction == "nearest" else f"{self.direction} to steps of"
        return f"rounded {how} {self.step:.4g}"


def near_multiple(times: np.ndarray, step: float) -> np.ndarray:
    """The times that are a multiple of the step, as well as they can be stored. Only 0 itself is the multiple 0."""
    steps = times / step
    return (times == 0) | (np.abs(steps - np.maximum(np.round(steps), 1)) <= NEAR)
