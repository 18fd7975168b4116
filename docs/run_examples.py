"""Runs the examples of the README, the manual and the docstrings, each page in a fresh copy of docs/data.

Samplers and studies are cut down, unless --full is given. Name pages to run only those; "docstrings" is one too.
"""

import argparse
import contextlib
import doctest
import functools
import inspect
import io
import multiprocessing
import re
import shlex
import shutil
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt

import bayes_semicomp as bs
from bayes_semicomp.cli.main import main
from bayes_semicomp.tasks import Failure, run_tasks

DOCS = Path(__file__).resolve().parent
DOCSTRINGS = "docstrings"
BLOCK = re.compile(r"^```(python|toml|sh)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
SHORT_CHAINS = {"chains": 1, "draws": 100, "tune": 60}


class Example(NamedTuple):
    where: str
    language: str
    source: str


def examples_on(page: Path) -> list[Example]:
    text = page.read_text(encoding="utf-8")
    return [
        Example(f"{page.name}:{text.count('\n', 0, match.start()) + 1}", *match.groups())
        for match in BLOCK.finditer(text)
    ]


def examples_in_docstrings() -> Iterator[Example]:
    """Those of every public name, and of the classes' methods."""
    owners = [getattr(bs, name) for name in bs.__all__]
    methods = [
        method
        for owner in owners
        if inspect.isclass(owner)
        for _, method in inspect.getmembers(owner, inspect.isfunction)
    ]
    for owner in dict.fromkeys(owners + methods):
        if found := doctest.DocTestParser().get_examples(owner.__doc__ or ""):
            yield Example(owner.__qualname__, "python", "".join(example.source for example in found))


def run_python(example: Example, names: dict[str, Any]) -> None:
    exec(compile(example.source, example.where, "exec"), names)
    plt.close("all")


def run_specification(example: Example, names: dict[str, Any]) -> None:
    """It is checked, and left as analysis.toml for the commands that follow."""
    Path("analysis.toml").write_text(example.source, encoding="utf-8")
    if problems := bs.check("analysis.toml").problems:
        raise AssertionError(problems)


def run_commands(example: Example, names: dict[str, Any]) -> None:
    """Only our own commands, and not those that need a FILE of the reader's."""
    for words in (shlex.split(line, comments=True) for line in example.source.splitlines()):
        if words[:1] == ["bayes-semicomp"] and "FILE" not in words and main(words[1:]):
            raise AssertionError(f"{shlex.join(words)} failed")


RUNNERS = {"python": run_python, "toml": run_specification, "sh": run_commands}


def cut_down() -> None:
    """Everything still runs for real, on fewer draws, resamples and replicates."""
    import pymc as pm

    def with_settings(function: Callable[..., Any], **settings: Any) -> Callable[..., Any]:
        return functools.wraps(function)(lambda *given, **named: function(*given, **named | settings))

    bs.fit = with_settings(bs.fit, **SHORT_CHAINS)
    bs.npmle = with_settings(bs.npmle, bootstrap=20)
    bs.study = with_settings(bs.study, replicates=3, workers=1)
    bs.placebo = with_settings(bs.placebo, replicates=2, workers=1)
    pm.sample = with_settings(pm.sample, chains=1, draws=20, tune=20, cores=1, progressbar=False)


def run_page(full: bool, page: str) -> str:
    """A page that does not import the package goes on from the last example of the guide."""
    examples = list(examples_in_docstrings()) if page == DOCSTRINGS else examples_on(Path(page))
    sources = "".join(example.source for example in examples if example.language == "python")
    if sources and "bayes_semicomp" not in sources:
        examples.insert(0, examples_on(DOCS / "guide.md")[-1])
    if not full:
        cut_down()
    multiprocessing.set_start_method("spawn", force=True)  # Dask's workers cannot inherit that of loky
    started = time.perf_counter()
    names: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(shutil.copytree(DOCS / "data", f"{folder}/data")):
        for example in examples:
            try:
                with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(printed := io.StringIO()):
                    RUNNERS[example.language](example, dict(names) if page == DOCSTRINGS and names else names)
            except Exception as error:
                raise RuntimeError(
                    f"at {example.where}\n{printed.getvalue()[-800:]}{traceback.format_exc()}"
                ) from error
    return f"{len(examples)} examples in {time.perf_counter() - started:.0f} s"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    parser.add_argument("pages", nargs="*")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bs.SemicompWarning)
    every = [str(path) for path in (DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))) if examples_on(path)]
    pages = arguments.pages or [DOCSTRINGS, *every]
    failed = False
    for index, outcome in run_tasks(functools.partial(run_page, arguments.full), pages, workers=None, progress=None):
        print(f"{Path(pages[index]).name}: {outcome.message if isinstance(outcome, Failure) else outcome}", flush=True)
        failed |= isinstance(outcome, Failure)
    sys.exit(failed)
