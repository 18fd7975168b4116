"""Progress bars with the time that is left, for any work that turns out to take more than a moment."""

import contextlib
import contextvars
import sys
import threading
from collections.abc import Iterable, Iterator

_PATIENCE = 1.0
_one_bar = threading.Lock()
"""A bar within a bar would add a line to a notebook each time it was drawn."""
_wanted = contextvars.ContextVar("wanted", default=True)
_forced = contextvars.ContextVar("forced", default=False)


@contextlib.contextmanager
def announced(wanted: bool) -> Iterator[None]:
    """Work in silence, and all the work within it, unless progress is ``wanted``."""
    token = _wanted.set(wanted and _wanted.get())
    try:
        yield
    finally:
        _wanted.reset(token)


@contextlib.contextmanager
def bars_forced(forced: bool) -> Iterator[None]:
    """Draw bars even into a pipe, for a program that passes them on to a console."""
    token = _forced.set(forced)
    try:
        yield
    finally:
        _forced.reset(token)


def is_announced() -> bool:
    return _wanted.get()


def can_show_bars() -> bool:
    """Whether progress bars would be redrawn in place, as in a terminal or a notebook and not in a log."""
    return sys.stderr is not None and (_forced.get() or sys.stderr.isatty() or "ipykernel" in sys.modules)


def tracked[T](items: Iterable[T], title: str | None, total: int | None = None, *, slow: bool = False) -> Iterator[T]:
    """The items, under a bar unless it has no title. ``total`` counts those that have no length.

    The bar appears with the first item that ends after a second, or at once if they are known to be ``slow``.
    """
    if title is None or not is_announced() or not can_show_bars() or not _one_bar.acquire(blocking=False):
        yield from items
        return
    try:
        from tqdm import tqdm

        yield from tqdm(items, desc=title, total=total, delay=0 if slow else _PATIENCE, leave=False, smoothing=0)
    finally:
        _one_bar.release()
