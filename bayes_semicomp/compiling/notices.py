"""Saying what is being compiled, since the first run after an install would otherwise seem to hang."""

import sys
from collections.abc import Callable
from typing import Any

from ..progress import is_announced

_TITLES = {
    "likelihood": "the likelihood",
    "bayes": "the sampler's density",
    "identification": "the solver of the curves",
    "frequentist": "the Cox model",
}
"""By the folder that a kernel lies in."""
_told: set[str] = set()


def say_compiling(kernel: Callable[..., Any]) -> None:
    """One line for each part of the package that has to be compiled."""
    title = _TITLES.get(kernel.__module__.partition(".")[2].partition(".")[0])
    if title and title not in _told and is_announced() and sys.stderr is not None:
        _told.add(title)
        print(f"Compiling {title}, once only", file=sys.stderr, flush=True)
