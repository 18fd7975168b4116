"""Saying what is being compiled, since the first run after an install would otherwise seem to hang."""

import contextlib
import contextvars
import sys
from collections.abc import Callable, Iterator
from typing import Any

_TITLES = {
    "likelihood": "the likelihood",
    "bayes": "the sampler's density",
    "identification": "the solver of the curves",
    "frequentist": "the Cox model",
}
"""By the folder that a kernel lies in."""
_wanted = contextvars.ContextVar("wanted", default=True)
_told: set[str] = set()


@contextlib.contextmanager
def announced(wanted: bool) -> Iterator[None]:
    """Compile in silence unless progress is ``wanted``."""
    token = _wanted.set(wanted and _wanted.get())
    try:
        yield
    finally:
        _wanted.reset(token)


def say_compiling(kernel: Callable[..., Any]) -> None:
    """One line for each part of the package that has to be compiled."""
    title = _TITLES.get(kernel.__module__.partition(".")[2].partition(".")[0])
    if title and title not in _told and _wanted.get():
        _told.add(title)
        print(f"Compiling {title}, once only", file=sys.stderr, flush=True)
