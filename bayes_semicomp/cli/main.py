"""The ``bayes-semicomp`` command. It imports nothing heavy until a command needs it."""

import argparse
import contextlib
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..version import VERSION

if TYPE_CHECKING:
    from .journal import Journal

_OBJECTS_BETWEEN_COLLECTIONS = 300_000


def build_parser() -> argparse.ArgumentParser:
    """Every command and flag."""
    parser = argparse.ArgumentParser(
        prog="bayes-semicomp", description="Causal mediation analysis for semicompeting risks.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    _add_analyses(commands)
    _add_answers(commands)
    _add_simulations(commands)
    return parser


def _command(commands: Any, name: str, module: str, summary: str, **out: Any) -> argparse.ArgumentParser:
    """A command with the flags that all have. ``out`` holds the settings of --out."""
    parser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    out = {"help": "folder for the results", "required": True} | out
    parser.add_argument("--out", type=Path, metavar="DIR", **out)
    parser.add_argument("--json", type=Path, metavar="FILE", help="write errors, warnings and problems here too")
    parser.add_argument("--quiet", action="store_true", help="print nothing but progress; needs --json")
    parser.add_argument("--progress", action="store_true", help="draw progress bars even into a pipe")
    parser.set_defaults(module=module)
    return parser


def _add_analyses(commands: Any) -> None:
    """The commands that start from a specification."""
    summaries = {
        "check": "report every problem and describe the cohort, without fitting",
        "run": "fit, and write tables, figures and report.html",
        "fit": "fit, and write fit.nc for the commands that answer from it",
        "sensitivity": "run, with a sensitivity analysis that resumes if interrupted; or that alone, of a saved fit",
    }
    for name, summary in summaries.items():
        parser = _command(commands, name, "analyse", summary, required=name != "check")
        source = "the TOML specification" + (", or a saved fit (.nc)" if name == "sensitivity" else "")
        parser.add_argument("specification", type=Path, metavar="SPEC", help=source)
        parser.add_argument("--data", type=Path, metavar="FILE", help="read this file instead of the specification's")
        if name == "sensitivity":
            _add_effect_flags(parser, "control", "treated", "pairs")
    out = {"default": Path("out/demo"), "required": False, "help": "default: out/demo"}
    _command(commands, "demo", "analyse", "analyse a public transplant cohort", **out)


def _add_answers(commands: Any) -> None:
    """The commands that start from a saved fit."""
    for name, summary, flags in (
        ("effects", "write a saved fit's curves and effects for one pair of arms", ["simultaneous"]),
        ("contrasts", "write them for several pairs of arms", ["pairs", "simultaneous"]),
        ("modification", "write them for each group of a covariate", ["by"]),
        ("report", "write a saved fit's report, with its tables and figures", ["pairs", "by", "sensitivity"]),
    ):
        parser = _command(commands, name, "saved", summary)
        parser.add_argument("fit", type=Path, metavar="FIT", help="the saved fit")
        _add_effect_flags(parser, "treated", "control", *flags)


def _add_effect_flags(parser: argparse.ArgumentParser, *further: str) -> None:
    flags: dict[str, dict[str, Any]] = {
        "spec": {"type": Path, "metavar": "FILE", "help": "a specification with further options; flags override it"},
        "times": {"type": float, "nargs": "+", "metavar": "T", "help": "when to evaluate the effects"},
        "outcome": {"help": "what the curves count (default: terminal)"},
        "measure": {"help": "risk (the default), survival, time_lost or rmst"},
        "level": {"type": float, "help": "the intervals' probability (default: 0.95)"},
        "treated": {"metavar": "ARM", "help": "the arm whose curve is F(1)"},
        "control": {"metavar": "ARM", "help": "the arm whose curve is F(0)"},
        "pairs": {"help": "reference (the default) or all"},
        "by": {"nargs": "+", "metavar": "COVARIATE", "help": "the covariates that make the groups"},
        "simultaneous": {"action": "store_true", "help": "make each effect's intervals hold together"},
        "sensitivity": {"type": Path, "metavar": "FILE", "help": "a saved sensitivity analysis to include"},
    }
    for name in ("spec", "times", "outcome", "measure", "level", *further):
        parser.add_argument(f"--{name}", **flags[name])


def _add_simulations(commands: Any) -> None:
    simulate = _command(commands, "simulate", "simulations", "write a simulated cohort and its true effects")
    study = _command(commands, "study", "simulations", "run a simulation study that resumes if interrupted")
    for subparser in (simulate, study):
        subparser.add_argument(
            "specification", nargs="?", type=Path, metavar="SPEC", help="a TOML file with your own design"
        )
        subparser.add_argument("--design", help="paper (the default), strong, hump or registry")
        subparser.add_argument("--frailty", help="the true frailty: none, normal or gamma")
        subparser.add_argument("--n", type=int, help="subjects in a cohort (default: 600)")
        subparser.add_argument("--seed", type=int, help="the same seed gives the same result")
    study.add_argument("--replicates", type=int, help="number of cohorts (default: 200)")
    study.add_argument("--times", type=float, nargs="+", metavar="T", help="when to evaluate the effects")
    study.add_argument("--method", help="bayes (the default), npmle or multiply_robust")
    study.add_argument("--fit-frailty", metavar="FAMILY", help="the frailty that the fitted model assumes")
    study.add_argument("--bootstrap", type=int, help="resamples for each NPMLE (default: 200)")
    study.add_argument("--workers", type=int, help="processes (default: all cores)")


def program() -> int:
    """``main`` in a process of its own, where searching for reference cycles would cost a tenth of the time."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, 2 for a mistake in the input, 1 for any other failure, or 130 for Ctrl-C."""
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if arguments.quiet and arguments.json is None:
        parser.error("--quiet needs --json, so that no error or warning is lost")
    os.environ["MPLBACKEND"] = "agg"
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    from .journal import Journal

    journal = Journal()
    try:
        journal.status = _status(arguments, journal)
    except Exception as error:  # a fault of ours, whose traceback should show
        journal.add_errors(type(error), [str(error)])
        raise
    finally:
        if arguments.json is not None:
            _write(journal, arguments.json)
    return journal.status


def _write(journal: "Journal", path: Path) -> None:
    from ..errors import SemicompError

    try:
        journal.write(path)
    except (SemicompError, OSError) as error:
        print(f"error: --json cannot be written: {error}", file=sys.stderr)
        journal.status = journal.status or 1


def _status(arguments: argparse.Namespace, journal: "Journal") -> int:
    """Run the command, with its warnings and its errors both printed and kept."""
    from ..errors import DataError, OptionError, SemicompError, SemicompWarning
    from ..progress import bars_forced
    from .journal import complain

    def show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        journal.add_warning(category, str(message))
        complain(arguments, "warning", str(message))

    printing = contextlib.redirect_stdout(io.StringIO()) if arguments.quiet else contextlib.nullcontext()
    try:
        with warnings.catch_warnings(), bars_forced(arguments.progress), printing:
            warnings.showwarning = show_warning
            if arguments.json is not None:  # another program relies on them, whatever Python's filters say
                warnings.simplefilter("default", SemicompWarning)
            command = getattr(importlib.import_module(f".{arguments.module}", __package__), arguments.command)
            return command(arguments, journal)
    except (SemicompError, OSError, MemoryError) as error:
        message = str(error) or "out of memory"
        journal.add_errors(type(error), error.problems if isinstance(error, DataError) else [message])
        complain(arguments, "error", message)
        return 2 if isinstance(error, DataError | OptionError) else 1
    except KeyboardInterrupt:
        print("Interrupted. No results were written.", file=sys.stderr)
        return 130
