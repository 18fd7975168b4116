"""The commands that answer from a saved fit: effects, contrasts, modification, report and sensitivity."""

import argparse
import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ..arms import Pair
from ..checkpoints import digest
from ..data.cohort import records_of
from ..data.pairs import PAIR_OPTIONS, pair_names, pair_of, split_pairs, stacked
from ..errors import DataWarning, OptionError, label_of, warn
from ..loading import load
from ..reporting.exporting import export
from ..reporting.modification import modification_for, modification_tables
from ..reporting.rendering import second_process
from ..results.fit import Fit, warn_of_problems
from ..robustness.result import Sensitivity, pairs_in
from ..specifications.analysis import Specification
from .journal import Journal
from .outputs import staged
from .writing import record_fit, report_of, sensitivity_of, sensitivity_tables, what_decides_refits, write_analysis

_REPORT_FLAGS = ("times", "outcome", "measure", "level", *PAIR_OPTIONS)
_FURTHER_FITS = ("complete_cases", "adaptive", "flexible")
_LEADING = ["treated", "control", "outcome", "measure"]


def effects(arguments: argparse.Namespace, journal: Journal) -> int:
    """``contrasts`` for one pair of arms, which must be named if there are several."""
    fit, specification = _opened(arguments, journal)
    options = specification.report()["effects"]
    if options.get("pairs") is not None:
        raise OptionError("[report] has pairs, and effects takes one. Use the command contrasts, or give --treated.")
    pair = pair_of(fit.cohort, options.get("treated"), options.get("control"))
    return _write_effects("effects", fit, [pair], specification, arguments, journal)


def contrasts(arguments: argparse.Namespace, journal: Journal) -> int:
    """Write every curve and effect, and the effects as ratios."""
    fit, specification = _opened(arguments, journal)
    pairs, _ = split_pairs(fit.cohort, specification.report()["effects"])
    return _write_effects("contrasts", fit, pairs, specification, arguments, journal)


def _write_effects(
    name: str, fit: Fit, pairs: list[Pair], specification: Specification, arguments: Any, journal: Journal
) -> int:
    wanted = specification.report()
    _, options = split_pairs(fit.cohort, wanted["effects"])
    with staged(arguments.out, journal) as folder:
        result = fit.contrasts(wanted["times"], pairs=pairs, **options)
        summary = result.summary(level=wanted["level"], simultaneous=arguments.simultaneous)
        _write_tidy({name: summary, "ratios": result.ratios(level=wanted["level"])}, options, folder)
        print(result, end="\n\n")
    return 0


def modification(arguments: argparse.Namespace, journal: Journal) -> int:
    """Write the effects in each group, their differences, and the tests of heterogeneity."""
    fit, specification = _opened(arguments, journal)
    if (by_level := specification.modification(fit.cohort)) is None:
        raise OptionError("Name the covariates that make the groups, with --by or in a [modification] table.")
    by_level["by"] = [by_level["by"]] if isinstance(by_level["by"], str) else by_level["by"]
    wanted = specification.report()
    pairs, options = split_pairs(fit.cohort, wanted["effects"])
    with staged(arguments.out, journal) as folder:
        results = {pair: modification_for(fit, pair, wanted["times"], by_level | options) for pair in pairs}
        by_pair = {pair: modification_tables(result, wanted["level"]) for pair, result in results.items()}
        names = by_pair[pairs[0]]
        tables = {name: stacked(fit.cohort, {pair: by_pair[pair][name] for pair in pairs}) for name in names}
        for table in (table for table in tables.values() if "level" in table):
            table["level"] = table["level"].map(label_of)
        _write_tidy(tables, options, folder)
        print(*results.values(), sep="\n\n", end="\n\n")
    return 0


def sensitivity(arguments: argparse.Namespace, journal: Journal) -> int:
    """Write a sensitivity analysis, and its tables."""
    fit, specification = _opened(arguments, journal, sensitivity={})
    with staged(arguments.out, journal) as folder:
        varied = _varied(fit, specification, arguments.out)
        journal.add_problems(varied.problems)
        varied.save(folder / "sensitivity.nc")
        first = pair_names(fit.cohort, pairs_in(varied)[0])
        tables = {
            name: table if "treated" in table else table.assign(**first)
            for name, table in sensitivity_tables(varied).items()
        }
        _write_tidy(tables, specification.report()["effects"], folder)
        print(varied, end="\n\n")
    return 0


def report(arguments: argparse.Namespace, journal: Journal) -> int:
    """What ``run`` does after its fit."""
    with second_process() as render:
        fit, specification = _opened(arguments, journal)
        if "placebo" in specification.tables and "model" not in specification.tables:
            raise OptionError("[placebo] refits the model of [model]. Add the table that the fit was made with.")
        with staged(arguments.out, journal, analysis=True) as folder:
            varied = _for_report(fit, specification, arguments)
            result = report_of(fit, varied, specification, arguments.out, render)
            write_analysis(result, dataclasses.replace(specification, text=""), folder, journal)
    return 0


def _for_report(fit: Fit, specification: Specification, arguments: argparse.Namespace) -> Sensitivity | None:
    """The saved sensitivity analysis, or else any that the specification asks for."""
    if arguments.sensitivity is None:
        return _varied(fit, specification, arguments.out) if "sensitivity" in specification.tables else None
    if not isinstance(varied := load(arguments.sensitivity), Sensitivity):
        raise OptionError(f"--sensitivity needs a saved sensitivity analysis; {str(arguments.sensitivity)!r} is a fit.")
    return varied


def _varied(fit: Fit, specification: Specification, out: Path) -> Sensitivity:
    """The sensitivity analysis, whose refits are kept under ``out`` so that a second run resumes."""
    key = digest(records_of(fit.cohort).fingerprint(), fit.settings, fit.seed, *what_decides_refits(specification))
    return sensitivity_of(fit, specification, out / "refits" / key)


def _opened(arguments: argparse.Namespace, journal: Journal, **defaults: Any) -> tuple[Fit, Specification]:
    """The fit, after repeating its warnings, and the specification with the flags written into it."""
    given = Specification(Path(), "", {}) if arguments.spec is None else Specification.read(arguments.spec)
    specification = dataclasses.replace(given, tables=_with_flags(defaults | given.known_tables(), vars(arguments)))
    wanted = specification.report()  # refuses a wrong key before the fit is read
    for key in (key for key in _FURTHER_FITS if wanted[key] and arguments.command != "report"):
        warn(f"[report] {key} serves only the report. These results are those of the saved fit.", DataWarning)
    if not arguments.fit.is_file():
        raise OptionError(f"There is no saved fit {str(arguments.fit)!r}. The commands fit and run write one.")
    if not isinstance(fit := load(arguments.fit), Fit):
        raise OptionError(f"{str(arguments.fit)!r} is a sensitivity analysis. Give the fit that it varies.")
    record_fit(fit, journal)
    warn_of_problems(fit)
    return fit, specification


def _with_flags(tables: dict[str, Any], flags: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: flags[name] for name in _REPORT_FLAGS if flags.get(name) is not None}
    replaced = PAIR_OPTIONS if given.keys() & set(PAIR_OPTIONS) else ()
    kept = {key: value for key, value in tables.get("report", {}).items() if key not in replaced}
    by_level = {"modification": tables.get("modification", {}) | {"by": flags["by"]}} if flags.get("by") else {}
    return tables | {"report": kept | given} | by_level


def _write_tidy(tables: Mapping[str, pd.DataFrame], options: Mapping[str, Any], folder: Path) -> None:
    """Each table after the same four columns, which say what its rows are of."""
    what = {"outcome": options.get("outcome", "terminal"), "measure": options.get("measure", "risk")}
    for name, table in tables.items():
        rest = [column for column in table if column not in _LEADING]
        export(table.assign(**what)[[*_LEADING, *rest]], folder / f"{name}.csv")
