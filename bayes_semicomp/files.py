"""Writing files so that a failure never damages what was there before."""

import contextlib
import itertools
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from .errors import SemicompError

type PathLike = str | os.PathLike[str]


class InUseError(SemicompError, OSError):
    """A file could not be replaced. The message says where the new one is."""


def unused_path(folder: Path, stem: str, suffix: str = "") -> Path:
    """The first of stem-1, stem-2 and so on that does not exist."""
    return next(path for number in itertools.count(1) if not (path := folder / f"{stem}-{number}{suffix}").exists())


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path beside ``path``, and move it into place only if the block succeeds."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        _move_into_place(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def _move_into_place(temporary: Path, target: Path) -> None:
    """Windows refuses to replace a file that a program has open. The new one is then kept beside it."""
    try:
        temporary.replace(target)
    except PermissionError as error:
        beside = temporary.rename(unused_path(target.parent, f"{target.stem}-new", target.suffix))
        raise InUseError(
            f"{str(target)!r} could not be replaced: another program may have it open. The new file is {str(beside)!r}."
        ) from error


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
