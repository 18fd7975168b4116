"""What a specification asks for beside a fit, and the files that hold it all."""

import itertools
from pathlib import Path
from typing import Any

import pandas as pd

from ..bayes.posterior import Posterior
from ..checkpoints import digest
from ..data.cohort import Cohort, labelled, records_of
from ..display import as_text
from ..errors import DataWarning, FitWarning, warn
from ..reporting.exporting import export
from ..reporting.office import MOST_ROWS
from ..reporting.rendering import Renderer
from ..reporting.report import Companions, Report
from ..reporting.results import placebo_name
from ..results.effects import Effects, selection
from ..results.fit import Fit, description, verdict
from ..results.hazard_fit import HazardFit
from ..results.outcomes import outcome_label
from ..robustness.analysis import EFFECT_OPTIONS, sensitivity
from ..robustness.companions import fit_complete_cases, fit_wider
from ..robustness.result import Sensitivity, grids_of, has_pool
from ..saving.files import FORMAT_VERSION
from ..simulation.placebo import Placebo, placebo
from ..simulation.repeating import ESTIMATORS
from ..specifications.analysis import Specification
from ..specifications.wording import in_toml
from .journal import Journal


def record_fit(fit: Fit, journal: Journal) -> None:
    """Tell the journal what was fitted, and why it may not be trusted."""
    cohort = fit.cohort
    journal.add_problems(fit.problems)
    journal.fit = {
        "method": fit.method,
        "description": description(fit),
        "subjects": len(cohort),
        "arms": list(cohort.arms),
        "labels": cohort.labels,
        "time_unit": cohort.time_unit,
        "seed": fit.seed,
    }


def write_fit(fit: Fit, level: float, folder: Path) -> None:
    fit.save(folder / "fit.nc")
    export(fit.cohort.transitions().rename_axis("transition"), folder / "transitions.csv")
    if isinstance(fit, HazardFit):
        export(fit.coefficients(level=level), folder / "coefficients.csv")


def what_decides_refits(specification: Specification) -> tuple[Any, ...]:
    """Besides the fit. Refits that differ in it are kept apart."""
    wanted = specification.report()
    return wanted["times"], wanted["level"], _varied_effects(wanted), (specification.sensitivity() or {}).get("loo")


def _varied_effects(wanted: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in wanted["effects"].items() if key in EFFECT_OPTIONS}


def sensitivity_of(fit: Any, specification: Specification, work: Path) -> Sensitivity:
    """The analysis of the [sensitivity] table, with its refits kept in ``work``."""
    wanted = specification.report()
    groups = specification.sensitivity() or {}
    effects = _varied_effects(wanted)
    return sensitivity(fit, wanted["times"], **groups, effects=effects, level=wanted["level"], directory=work)


def sensitivity_tables(varied: Sensitivity) -> dict[str, pd.DataFrame]:
    tables = {"sensitivity": varied.summary(), "sensitivity_envelope": varied.envelope()}
    tables |= {"sensitivity_alpha": varied.along_alpha()} if has_pool(varied) else {}
    return tables | ({"sensitivity_tipping_points": varied.tipping_points()} if grids_of(varied) else {})


def report_of(
    fit: Fit, varied: Sensitivity | None, specification: Specification, out: Path, render: Renderer
) -> Report:
    """The report, after fitting whatever else it is to hold."""
    wanted = specification.report()
    by_level = specification.modification(fit.cohort)
    beside = {
        method: ESTIMATORS[method](fit.cohort, **{"seed": fit.seed} | options)
        for method, options in specification.comparisons().items()
    }
    complete = fit_complete_cases(fit) if wanted["complete_cases"] else None
    prevalence_draw = wanted["effects"].get("prevalence_draw", False)
    wider = fit_wider(fit, flexible=wanted["flexible"], adaptive=wanted["adaptive"], prevalence_draw=prevalence_draw)
    tests = [_placebo(arguments, fit.cohort, out) for arguments in specification.placebos()]
    others = Companions(varied, beside.get("npmle"), beside.get("multiply_robust"), tests, complete, wider, by_level)
    return Report(fit, wanted["times"], others, wanted["level"], wanted["effects"], render)


def _placebo(arguments: dict[str, Any], cohort: Cohort, out: Path) -> Placebo:
    """Its replicates are kept under ``out``, so that a second run resumes. A later format may have other defaults."""
    deciding = {key: value for key, value in arguments.items() if key not in ("replicates", "workers")}
    work = out / "refits" / f"placebo-{digest(records_of(cohort).fingerprint(), deciding, FORMAT_VERSION)}"
    return placebo(cohort, **arguments, directory=work)


def write_analysis(report: Report, specification: Specification, folder: Path, journal: Journal) -> None:
    """Write the fits, the tables, the figures and the report, and print the main results."""
    fit, others = report.fit, report.others
    wanted = specification.report()
    for problem in report.check_problems + others.problems_of_refits(fit):
        warn(problem, FitWarning)
    record_fit(fit, journal)
    journal.add_problems(others.problems(fit) + report.check_problems)

    saved = {"fit": fit, "sensitivity": others.sensitivity, "npmle": others.npmle, "multiply_robust": others.robust}
    for name, result in (saved | others.wider).items():
        if result is not None:
            result.save(folder / f"{name}.nc")
    for (name, table), suffix in itertools.product(_tables(report).items(), ["csv", *wanted["formats"]]):
        if suffix != "docx" or len(table) <= MOST_ROWS["Word"]:
            export(table if suffix == "csv" else _for_readers(report.effects, table), folder / f"{name}.{suffix}")
        else:
            warn(f"The table {name} is too long for Word, so it is left to the other formats.", DataWarning)
    for name, image in report.page.figures.items():
        (folder / f"{name}.png").write_bytes(image())
    (folder / "report.html").write_text(report.html(wanted["title"], specification.text), encoding="utf-8")

    selections = (as_text(*selection(effects, report.level)) for effects in report.by_pair.values())
    print(in_toml(verdict(fit)), *selections, sep="\n\n", end="\n\n")
    print(*report.opening, sep="\n", end="\n\n")
    for shown in (shown for shown in (others.sensitivity, *others.placebos) if shown is not None):
        print(shown, end="\n\n")


def _tables(report: Report) -> dict[str, pd.DataFrame]:
    fit, others = report.fit, report.others
    tables = report.tables()
    if isinstance(fit, HazardFit):
        tables["coefficients"] = fit.coefficients(level=report.level)
    if isinstance(fit, Posterior) and records_of(fit.cohort).centres:
        tables["centres"] = fit.centres(level=report.level)
    if others.sensitivity is not None:
        tables |= sensitivity_tables(others.sensitivity)
    return tables | {placebo_name(test): test.summary(None) for test in others.placebos}


def _for_readers(effects: Effects, table: pd.DataFrame) -> pd.DataFrame:
    """A table under the user's labels, which names what its estimates are of."""
    cohort = effects.cohort
    if "outcome" in table:
        return table.assign(outcome=[outcome_label(cohort, name) for name in table["outcome"]])
    if "quantity" in table:
        return table.assign(outcome=outcome_label(cohort, effects.outcome))[["outcome", *table]]
    return labelled(cohort, table).rename(columns={"estimate": "log ratio"})
