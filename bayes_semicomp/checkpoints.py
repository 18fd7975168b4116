"""A folder of finished tasks, so that an interrupted run resumes where it stopped."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from .errors import OptionError
from .files import PathLike, write_text
from .plain import to_plain


def digest(*parts: Any) -> str:
    """A short fingerprint of arrays and plain settings."""
    total = hashlib.sha256()
    for part in parts:
        total.update(
            part.tobytes() if isinstance(part, np.ndarray) else json.dumps(to_plain(part), sort_keys=True).encode()
        )
    return total.hexdigest()[:20]


def claim_folder(directory: PathLike, settings: dict[str, Any]) -> Path:
    """The folder, marked as holding the results of ``settings``. One with other results is refused."""
    manifest = Path(directory) / "settings.json"
    wanted = json.loads(json.dumps(to_plain(settings)))
    if not manifest.exists():
        write_text(manifest, json.dumps(wanted, indent=1))
    elif (found := json.loads(manifest.read_text(encoding="utf-8"))) != wanted:
        differing = ", ".join(key for key in wanted | found if found.get(key) != wanted.get(key))
        raise OptionError(f"{str(directory)!r} holds results made with another {differing}. Use a new folder.")
    return Path(directory)


def recorded_seed(directory: PathLike | None) -> int | None:
    """The seed of an earlier run in the folder, so that a run without one can resume too."""
    manifest = None if directory is None else Path(directory) / "settings.json"
    return json.loads(manifest.read_text(encoding="utf-8")).get("seed") if manifest and manifest.exists() else None
