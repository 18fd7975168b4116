"""The output folder: results appear all together or not at all, and earlier ones are moved aside, never replaced."""

import contextlib
import shutil
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path

from ..errors import OptionError
from ..files import InUseError, unused_path
from .journal import Journal

_RESULTS = (
    *(
        "fit.nc",
        "npmle.nc",
        "multiply_robust*",
        "balance*.png",
        "report.html",
        "effects.*",
        "*_effects.png",
        "coefficients.*",
    ),
    *(
        "cohort.png",
        "frailty.png",
        "baselines.png",
        "predictive_check.png",
        "comparison.*",
        "complete_cases.*",
        "centres.*",
        "contrasts.png",
        "contrasts_simultaneous.*",
        "*_arm?_against_arm?.png",
        "endpoints.*",
        "contrasts.csv",
        "ratios.csv",
        "transitions.csv",
        "diagram.png",
        "flexible.*",
        "adaptive.*",
        "placebo.*",
        "placebo_intermediate.*",
        "modification*",
        "hazard_ratios*.png",
        "covariate_curves*.png",
        "sensitivity.*",
        "sensitivity_*",
    ),
)
"""What an analysis may have written. It moves as a whole, so that no stale file stays beside new ones."""
_SUFFIXES = (".nc", ".html", ".png", ".csv", ".md", ".tex", ".docx", ".xlsx")


@contextlib.contextmanager
def staged(out: Path, journal: Journal, *, analysis: bool = False) -> Iterator[Path]:
    """Yield a scratch folder, whose files move into ``out`` if the block succeeds."""
    if out.exists() and not out.is_dir():
        raise OptionError(f"--out must be a folder, and {str(out)!r} is a file.")
    is_new = not out.exists()
    out.mkdir(parents=True, exist_ok=True)
    scratch = out / f".writing-{uuid.uuid4().hex[:12]}"
    scratch.mkdir()  # the folders that tempfile makes are for their owner only, and Windows hands that on to the files
    try:
        yield scratch
    except BaseException:
        shutil.rmtree(scratch, ignore_errors=True)
        if is_new and not any(out.iterdir()):
            out.rmdir()
        raise
    journal.files += _publish(scratch, out, analysis)


def _publish(scratch: Path, out: Path, analysis: bool) -> list[str]:
    """Move the earlier results aside and the new ones in, all or none. Returns the new ones' names."""
    files = sorted(scratch.iterdir())
    earlier = {out / file.name for file in files if (out / file.name).exists()}
    if analysis and (out / "fit.nc").exists():
        earlier |= {path for pattern in _RESULTS for path in out.glob(pattern) if path.suffix in _SUFFIXES}
    aside = unused_path(out, "previous")
    moves = [*((path, aside / path.name) for path in sorted(earlier)), *((file, out / file.name) for file in files)]
    try:
        _move_all(moves)
    except OSError as error:
        with contextlib.suppress(OSError):
            aside.rmdir()
        with contextlib.suppress(OSError):
            scratch = scratch.rename(unused_path(out, "new"))
        raise InUseError(
            f"The results in {out} could not be replaced ({error}): another program may have one open. They are as "
            f"they were, and the new results are in {scratch}."
        ) from error
    scratch.rmdir()
    if earlier:
        print(f"Earlier results were moved to {aside}", file=sys.stderr)
    names = [file.name for file in files]
    print(f"Wrote {', '.join(names)} to {out}")
    return names


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    with contextlib.ExitStack() as undoing:
        for source, target in moves:
            target.parent.mkdir(exist_ok=True)
            source.rename(target)
            undoing.callback(target.rename, source)
        undoing.pop_all()
