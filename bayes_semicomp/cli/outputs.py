"""The output folder: results appear all together or not at all, and earlier ones are moved aside, never replaced."""

import contextlib
import itertools
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ..errors import OptionError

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
        "diagram.png",
        "flexible.*",
        "adaptive.*",
        "placebo.*",
        "modification*",
        "hazard_ratios*.png",
        "covariate_curves*.png",
        "sensitivity.*",
        "sensitivity_*",
    ),
)
"""What an analysis may have written. It moves as a whole, so that no stale file stays beside new ones."""


@contextlib.contextmanager
def staged(out: Path, *, analysis: bool = False) -> Iterator[Path]:
    """Yield a scratch folder, whose files move into ``out`` if the block succeeds."""
    if out.exists() and not out.is_dir():
        raise OptionError(f"--out must be a folder, and {str(out)!r} is a file.")
    is_new = not out.exists()
    out.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=out) as scratch:
            yield Path(scratch)
            files = sorted(Path(scratch).iterdir())
            earlier = {out / file.name for file in files if (out / file.name).exists()}
            if analysis and (out / "fit.nc").exists():
                earlier |= {
                    path
                    for pattern in _RESULTS
                    for path in out.glob(pattern)
                    if path.suffix in (".nc", ".html", ".png", ".csv", ".md", ".tex", ".docx", ".xlsx")
                }
            if earlier:
                aside = next(path for n in itertools.count(1) if not (path := out / f"previous-{n}").exists())
                aside.mkdir()
                for path in earlier:
                    path.rename(aside / path.name)
                print(f"Earlier results were moved to {aside}", file=sys.stderr)
            for file in files:
                file.rename(out / file.name)
            print(f"Wrote {', '.join(file.name for file in files)} to {out}")
    finally:
        if is_new and not any(out.iterdir()):
            out.rmdir()
