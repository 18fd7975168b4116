"""The commands that analyse a cohort: check, run, sensitivity and demo."""

import argparse
import dataclasses
import itertools
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..checkpoints import digest
from ..data.cohort import Cohort, labelled, records_of
from ..display import as_text
from ..errors import DataError, DataWarning, FitWarning, resolve_seed, warn
from ..files import atomic
from ..reporting.rendering import Renderer, second_process
from ..specifications.analysis import Specification, check_specification
from ..specifications.wording import in_toml
from .outputs import staged

if TYPE_CHECKING:
    from ..results.effects import Effects
    from ..simulation.placebo import Placebo


def check(arguments: argparse.Namespace) -> int:
    """Describe the cohort, or list everything that is wrong."""
    result = check_specification(arguments.specification, arguments.data)
    print(in_toml(str(result)), file=sys.stdout if result.ok else sys.stderr)
    if arguments.out is not None and result.cohort is not None:
        from ..reporting.exporting import export

        with staged(arguments.out) as folder:
            result.plot().savefig(folder / "cohort.png", dpi=130)
            for name in ("flow", "missing", "transitions", "baseline", "overlap", "counterparts"):
                export(getattr(result, name)(), folder / f"{name}.csv")
    return 0 if result.ok else 2


def run(arguments: argparse.Namespace) -> int:
    """Fit, and write the tables, the figures and the report."""
    return _analyse(Specification.read(arguments.specification, arguments.data), arguments.out)


def sensitivity(arguments: argparse.Namespace) -> int:
    """``run``, with the default sensitivity analysis if the specification has none."""
    specification = Specification.read(arguments.specification, arguments.data)
    return _analyse(
        dataclasses.replace(specification, tables={"sensitivity": {}} | specification.tables), arguments.out
    )


def demo(arguments: argparse.Namespace) -> int:
    """``run`` on a public cohort."""
    print("137 bone marrow transplant patients (Klein and Moeschberger; KMsurv/bmt).")
    print("How much of methotrexate's effect on death runs through relapse, with GVHD as a confounder?\n")
    return _analyse(Specification.read(Path(__file__).with_name("demo.toml")), arguments.out)


def _analyse(specification: Specification, out: Path) -> int:
    with second_process() as render:
        return _analyse_with(render, specification, out)


def _analyse_with(render: Renderer, specification: Specification, out: Path) -> int:
    checked = specification.check()
    if not checked.ok or checked.cohort is None:
        raise DataError(checked.problems)
    cohort = checked.cohort
    print(cohort, end="\n\n", flush=True)
    for notice in cohort.notices:
        warn(notice, DataWarning)

    from ..reporting.exporting import export
    from ..reporting.office import MOST_ROWS
    from ..reporting.report import Companions, Report
    from ..results.effects import selection
    from ..results.fit import verdict
    from ..results.hazard_fit import HazardFit
    from ..robustness.companions import fit_complete_cases, fit_wider
    from ..robustness.result import grids_of
    from ..simulation.repeating import ESTIMATORS

    wanted = specification.report()
    with staged(out, analysis=True) as folder:
        fit, varied = _fit(specification, cohort, out)
        beside = {
            method: ESTIMATORS[method](cohort, **{"seed": fit.seed} | options)
            for method, options in specification.comparisons().items()
        }
        complete = fit_complete_cases(fit) if wanted["complete_cases"] else None
        prevalence_draw = wanted["effects"].get("prevalence_draw", False)
        wider = fit_wider(
            fit, flexible=wanted["flexible"], adaptive=wanted["adaptive"], prevalence_draw=prevalence_draw
        )
        placebo = _placebo(specification, cohort, out)
        others = Companions(
            varied,
            beside.get("npmle"),
            beside.get("multiply_robust"),
            placebo,
            complete,
            wider,
            specification.modification(cohort),
        )
        report = Report(fit, wanted["times"], others, wanted["level"], wanted["effects"], render)
        for problem in report.check_problems + others.problems_of_refits(fit):
            warn(problem, FitWarning)
        tables = report.tables()
        if isinstance(fit, HazardFit):
            tables["coefficients"] = fit.coefficients(level=wanted["level"])
        fit.save(folder / "fit.nc")
        if varied is not None:
            varied.save(folder / "sensitivity.nc")
            tables |= {"sensitivity": varied.summary(), "sensitivity_envelope": varied.envelope()}
            if grids_of(varied):
                tables["sensitivity_tipping_points"] = varied.tipping_points()
        for name, other in (beside | wider).items():
            other.save(folder / f"{name}.nc")
        if placebo is not None:
            tables["placebo"] = placebo.summary(None)

        if fit.method == "bayes" and records_of(cohort).centres:
            tables["centres"] = fit.centres(level=wanted["level"])
        for (name, table), suffix in itertools.product(tables.items(), ["csv", *wanted["formats"]]):
            if suffix != "docx" or len(table) <= MOST_ROWS["Word"]:
                export(table if suffix == "csv" else _for_readers(report.effects, table), folder / f"{name}.{suffix}")
            else:
                warn(f"The table {name} is too long for Word, so it is left to the other formats.", DataWarning)
        for name, image in report.page.figures.items():
            (folder / f"{name}.png").write_bytes(image())
        (folder / "report.html").write_text(report.html(wanted["title"], specification.text), encoding="utf-8")
        selections = (as_text(*selection(effects, wanted["level"])) for effects in report.by_pair.values())
        print(in_toml(verdict(fit)), *selections, sep="\n\n", end="\n\n")
        print(*report.opening, sep="\n", end="\n\n")
        for result in (result for result in (varied, placebo) if result is not None):
            print(result, end="\n\n")
    return 0


def _placebo(specification: Specification, cohort: Cohort, out: Path) -> "Placebo | None":
    """Any placebo test. Its replicates are kept under ``out``, so that a second run resumes."""
    from ..simulation.placebo import placebo

    if (arguments := specification.placebo()) is None:
        return None
    deciding = {key: value for key, value in arguments.items() if key not in ("replicates", "workers")}
    work = out / "refits" / f"placebo-{digest(records_of(cohort).fingerprint(), deciding)}"
    return placebo(cohort, **arguments, directory=work)


def _for_readers(effects: "Effects", table: pd.DataFrame) -> pd.DataFrame:
    """A table under the user's labels, which names what its estimates are of."""
    from ..results.outcomes import outcome_label

    cohort = effects.cohort
    if "outcome" in table:
        return table.assign(outcome=[outcome_label(cohort, name) for name in table["outcome"]])
    if "quantity" in table:
        return table.assign(outcome=outcome_label(cohort, effects.outcome))[["outcome", *table]]
    return labelled(cohort, table).rename(columns={"estimate": "log ratio"})


def _fit(specification: Specification, cohort: Cohort, out: Path) -> tuple[Any, Any]:
    """The fit and any sensitivity analysis, whose refits are kept under ``out`` so that a second run resumes."""
    from ..bayes.fitting import fit
    from ..robustness import analysis
    from ..simulation.repeating import ESTIMATORS

    method, options = specification.model()
    groups = specification.sensitivity()
    if groups is None:
        return ESTIMATORS[method](cohort, **options), None
    wanted = specification.report()
    effects = {key: value for key, value in wanted["effects"].items() if key in analysis.EFFECT_OPTIONS}
    work = (
        out
        / "refits"
        / digest(
            records_of(cohort).fingerprint(), options, wanted["times"], wanted["level"], effects, groups.get("loo")
        )
    )
    if not (work / "seed").exists():
        with atomic(work / "seed") as path:
            path.write_text(str(resolve_seed(options.get("seed"))))
    posterior = fit(cohort, **options | {"seed": int((work / "seed").read_text())})
    return posterior, analysis.sensitivity(
        posterior, wanted["times"], **groups, effects=effects, level=wanted["level"], directory=work
    )
