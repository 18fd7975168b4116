"""The ``bayes-semicomp`` command. It imports nothing heavy until a command needs it."""

import argparse
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..version import VERSION

_OBJECTS_BETWEEN_COLLECTIONS = 300_000


def build_parser() -> argparse.ArgumentParser:
    """Every command and flag."""
    parser = argparse.ArgumentParser(
        prog="bayes-semicomp", description="Causal mediation analysis for semicompeting risks.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, module: str, summary: str, **out: Any) -> argparse.ArgumentParser:
        subparser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        subparser.add_argument("--out", type=Path, metavar="DIR", **{"help": "folder for the results"} | out)
        subparser.set_defaults(module=module)
        return subparser

    for subparser in (
        command("check", "analyse", "report every problem and describe the cohort, without fitting"),
        command("run", "analyse", "fit, and write tables, figures and report.html", required=True),
        command(
            "sensitivity", "analyse", "run, with a sensitivity analysis that resumes if interrupted", required=True
        ),
    ):
        subparser.add_argument("specification", type=Path, metavar="SPEC", help="the TOML specification")
        subparser.add_argument(
            "--data", type=Path, metavar="FILE", help="read this file instead of the specification's"
        )
    command("demo", "analyse", "analyse a public transplant cohort", default=Path("out/demo"), help="default: out/demo")

    simulate = command("simulate", "simulations", "write a simulated cohort and its true effects", required=True)
    study = command("study", "simulations", "run a simulation study that resumes if interrupted", required=True)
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
    return parser


def program() -> int:
    """``main`` in a process of its own, where searching for reference cycles would cost a tenth of the time."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, 2 for a mistake in the input, 1 for any other failure, or 130 for Ctrl-C."""
    arguments = build_parser().parse_args(argv)
    os.environ["MPLBACKEND"] = "agg"
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    from ..errors import DataError, OptionError, SemicompError
    from ..specifications.wording import in_toml

    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {in_toml(str(message))}", file=sys.stderr)
            return getattr(importlib.import_module(f".{arguments.module}", __package__), arguments.command)(arguments)
    except (SemicompError, OSError, MemoryError) as error:
        print(f"error: {in_toml(str(error)) or 'out of memory'}", file=sys.stderr)
        return 2 if isinstance(error, DataError | OptionError) else 1
    except KeyboardInterrupt:
        print("Interrupted. No results were written.", file=sys.stderr)
        return 130
