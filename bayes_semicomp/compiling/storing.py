"""numba's disk cache, made safe for damaged files, full disks and many processes at once."""

import contextlib
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import filelock
import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock

from .caches import cache_root, is_writable, processor_digest, source_digest

_PATIENCE = 300
"""The seconds to wait for another process that is compiling the same function."""


class _ForgivingCache(FunctionCache):
    """What cannot be read is compiled again, and what cannot be written is only held in memory."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


def keep_on_disk[T](compiled: T, function: Callable[..., Any]) -> T:
    """Give numba's form of a function a cache, in the folder for its source and this processor, if that is writable."""
    previous = numba.config.CACHE_DIR
    root = Path(previous) if previous else cache_root()
    name = f"{source_digest(Path(inspect.getfile(function)).parent)}-{processor_digest()}"
    if root is None or not is_writable(root / name):
        return compiled
    numba.config.CACHE_DIR = str(root / name)
    try:
        cache = _ForgivingCache(function)
    finally:
        numba.config.CACHE_DIR = previous
    in_turn = _in_turn(root / name / f"{function.__name__}.lock")
    vars(compiled).update(_cache=cache, compile=in_turn(compiled.compile))  # type: ignore[attr-defined]
    return compiled


@contextlib.contextmanager
def _in_turn(path: Path) -> Iterator[None]:
    """One process compiles, and the others then read its result. Where locks fail, each compiles for itself."""
    with global_compiler_lock, contextlib.ExitStack() as held:
        with contextlib.suppress(OSError, NotImplementedError):
            held.enter_context(filelock.FileLock(path, timeout=_PATIENCE))
        yield
