"""Saying what is being compiled, since the first run after an install would otherwise seem to hang."""

import contextlib
import contextvars
import sys
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

from .display import can_show_bars

_TITLES = {
    "likelihood": "the likelihood",
    "bayes": "the sampler's density",
    "identification": "the solver of the curves",
    "frequentist": "the Cox model",
}
"""By the folder that a kernel lies in."""
_wanted = contextvars.ContextVar("wanted", default=True)
_bars: list[Any] = []


@contextlib.contextmanager
def announced(wanted: bool) -> Iterator[None]:
    """Compile in silence unless progress is ``wanted``."""
    token = _wanted.set(wanted and _wanted.get())
    try:
        yield
    finally:
        _wanted.reset(token)


@contextlib.contextmanager
def compiling(function: Callable[..., Any]) -> Iterator[None]:
    """Show a bar, or a line in a log, while a kernel compiles. Each of its helpers moves the bar on."""
    title = _TITLES.get(function.__module__.removeprefix(f"{__package__}.").partition(".")[0])
    helpers = len(_reached_from(function, set()))
    if _bars or not (title and helpers > 1 and _wanted.get()):
        yield
        for bar in _bars:
            bar.update(bar.n < bar.total - 1)
        return
    from tqdm import tqdm

    words = f"Compiling {title} ({function.__name__}), once only"
    if not can_show_bars():
        print(words, file=sys.stderr, flush=True)
    steps = 2 * helpers  # optimising the whole takes about as long as reading its parts
    with tqdm(
        total=steps, desc=words, disable=not can_show_bars(), leave=False, bar_format="{l_bar}{bar}| {elapsed}"
    ) as bar:
        _bars.append(bar)
        try:
            yield
        finally:
            _bars.clear()


def _reached_from(function: Callable[..., Any], found: set[Any]) -> set[Any]:
    """The compiled functions that a function names, directly or through others."""
    names = function.__code__.co_names
    named: list[Any] = [function.__globals__.get(name) for name in names]
    named += [vars(own).get(name) for own in named if isinstance(own, ModuleType) for name in names]
    for callee in {own.py_func for own in named if hasattr(own, "py_func")} - found:
        found.add(callee)
        _reached_from(callee, found)
    return found
