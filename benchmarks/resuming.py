"""Keeping the results of a long run, so that it resumes where it stopped."""

import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bayes_semicomp.checkpoints import digest
from bayes_semicomp.files import write_text


def resumable(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of plain values, whose plain results are kept under out/ in a folder named for its file."""
    folder = Path("out") / Path(function.__code__.co_filename).stem

    @functools.wraps(function)
    def kept(*arguments: Any) -> Any:
        if not (path := folder / f"{function.__name__}-{digest(*arguments)}.json").exists():
            write_text(path, json.dumps(function(*arguments)))
        return json.loads(path.read_text())

    return kept
