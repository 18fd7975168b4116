"""Where compiled code is kept, and the digest that keeps it from going stale."""

import atexit
import functools
import hashlib
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import \(?([\w\s,]+?)\)?$", re.MULTILINE)


@functools.cache
def source_digest(folder: Path) -> str:
    """A digest of the files with compiled code in ``folder``, and of every file of ours that they import.

    numba freezes an imported constant into the code, and notices an edit only in the function's own file.
    """
    waiting = [path for path in folder.glob("*.py") if b"\n@kernel" in path.read_bytes()]
    sources: dict[Path, str] = {}
    while waiting:
        if (path := waiting.pop()) not in sources:
            sources[path] = path.read_text(encoding="utf-8")
            waiting += _imported_files(path, sources[path])
    return hashlib.sha256("".join(sources[path] for path in sorted(sources)).encode()).hexdigest()[:12]


def _imported_files(path: Path, source: str) -> list[Path]:
    candidates = []
    for dots, module, names in _RELATIVE_IMPORT.findall(source):
        target = path.parents[len(dots) - 1].joinpath(*module.split("."))
        candidates.append(target.with_suffix(".py"))
        candidates += [target / f"{name}.py" for name in re.findall(r"\w+", names)]
    return [candidate for candidate in candidates if candidate.is_file()]


@functools.cache
def processor_digest() -> str:
    """Machines that share a home each get a folder, since numba numbers the files in one as they come."""
    from numba.core.registry import cpu_target

    return hashlib.sha256(repr(cpu_target.target_context.codegen().magic_tuple()).encode()).hexdigest()[:8]


@functools.cache
def is_writable(folder: Path) -> bool:
    """Whether files can be written in ``folder``, which is made if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _in_home(name: str) -> Path | None:
    try:
        return Path.home() / name
    except RuntimeError:  # a container's user may have no home at all
        return None


def cache_root() -> Path | None:
    """The folder for this package's compiled code, if the user has a place for caches."""
    shared = Path(given) if (given := os.environ.get("XDG_CACHE_HOME")) else _in_home(".cache")
    return None if shared is None else shared / "bayes-semicomp"


def give_pytensor_a_folder() -> None:
    """PyTensor cannot be imported without a folder to write in. If the home has none, lend it one for this run."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "pytensor" in sys.modules or "compiledir" in flags or "PYTENSORRC" in os.environ or sys.platform == "win32":
        return
    settings = _in_home(".pytensorrc")
    usual = _in_home(".pytensor")
    if (settings is not None and os.path.isfile(settings)) or (usual is not None and is_writable(usual)):
        return
    folder = tempfile.mkdtemp(prefix="bayes-semicomp-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={folder}".lstrip(",")
