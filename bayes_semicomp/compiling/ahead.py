"""In the first fit ever, a second process compiles the sampler and the solver while this one does the likelihood."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .kernels import awaits_compiling

_PROGRAM = f"{__package__}.precompile"


@contextlib.contextmanager
def compiling_ahead(witness: Any, cores: int) -> Iterator[None]:
    """The other process starts if a core is spare and the kernel ``witness`` has never been compiled.

    It only fills the disk cache. If it fails, each kernel is compiled here when it is needed.
    """
    if cores < 2 or not awaits_compiling(witness) or (process := _start()) is None:
        yield
        return
    try:
        yield
        process.wait()
    finally:
        process.kill()
        process.wait()


def _start() -> subprocess.Popen | None:
    if getattr(sys, "frozen", False):
        return None
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [Path(__file__).parents[2], *sys.path]))}
    silent = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    try:
        return subprocess.Popen([sys.executable, "-P", "-m", _PROGRAM], env=environment, **silent)  # type: ignore[call-overload]
    except OSError:
        return None
