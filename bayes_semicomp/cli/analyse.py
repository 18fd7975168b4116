"""The commands that start from a specification: check, fit, run, sensitivity and demo."""

import argparse
import dataclasses
import sys
from pathlib import Path
from typing import Any

from ..checkpoints import digest
from ..data.cohort import Cohort, records_of
from ..errors import DataError, DataWarning, OptionError, resolve_seed, warn
from ..files import atomic
from ..reporting.rendering import second_process
from ..specifications.analysis import Specification, check_specification
from ..specifications.wording import in_toml
from .journal import Journal
from .outputs import staged

_FOR_SAVED_FITS = ("spec", "times", "outcome", "measure", "level", "treated", "control", "pairs")


def check(arguments: argparse.Namespace, journal: Journal) -> int:
    """Describe the cohort, or list everything that is wrong."""
    result = check_specification(arguments.specification, arguments.data)
    journal.add_errors(DataError, result.problems)
    for notice in result.notices:
        journal.add_warning(DataWarning, notice)
    print(in_toml(str(result)), file=sys.stdout if result.ok or arguments.quiet else sys.stderr)
    if arguments.out is not None and result.cohort is not None:
        from ..reporting.exporting import export

        with staged(arguments.out, journal) as folder:
            result.plot().savefig(folder / "cohort.png", dpi=130)
            for name in ("flow", "missing", "transitions", "baseline", "overlap", "counterparts"):
                export(getattr(result, name)(), folder / f"{name}.csv")
    return 0 if result.ok else 2


def fit(arguments: argparse.Namespace, journal: Journal) -> int:
    """Fit, and save the fit with its coefficients."""
    specification = Specification.read(arguments.specification, arguments.data)
    cohort = _checked_cohort(specification)

    from ..results.fit import verdict
    from ..simulation.repeating import ESTIMATORS
    from .writing import record_fit, write_fit

    method, options = specification.model()
    with staged(arguments.out, journal, analysis=True) as folder:
        fitted = ESTIMATORS[method](cohort, **options)
        record_fit(fitted, journal)
        write_fit(fitted, specification.report()["level"], folder)
        print(in_toml(verdict(fitted)))
    return 0


def run(arguments: argparse.Namespace, journal: Journal) -> int:
    """Fit, and write the tables, the figures and the report."""
    return _analyse(Specification.read(arguments.specification, arguments.data), arguments.out, journal)


def sensitivity(arguments: argparse.Namespace, journal: Journal) -> int:
    """``run``, with the default sensitivity analysis if the specification has none. Of a saved fit, that alone."""
    if arguments.specification.suffix.lower() == ".nc":
        from . import saved

        if arguments.data is not None:
            raise OptionError("A saved fit holds its own data. Leave --data out.")
        return saved.sensitivity(argparse.Namespace(**vars(arguments), fit=arguments.specification), journal)
    for flag in (flag for flag in _FOR_SAVED_FITS if getattr(arguments, flag) is not None):
        raise OptionError(f"--{flag} serves a saved fit. With a specification, put the options in its tables.")
    specification = Specification.read(arguments.specification, arguments.data)
    with_default = dataclasses.replace(specification, tables={"sensitivity": {}} | specification.tables)
    return _analyse(with_default, arguments.out, journal)


def demo(arguments: argparse.Namespace, journal: Journal) -> int:
    """``run`` on a public cohort."""
    print("137 bone marrow transplant patients (Klein and Moeschberger; KMsurv/bmt).")
    print("How much of methotrexate's effect on death runs through relapse, with GVHD as a confounder?\n")
    return _analyse(Specification.read(Path(__file__).with_name("demo.toml")), arguments.out, journal)


def _checked_cohort(specification: Specification) -> Cohort:
    checked = specification.check()
    if not checked.ok or checked.cohort is None:
        raise DataError(checked.problems)
    print(checked.cohort, end="\n\n", flush=True)
    for notice in checked.cohort.notices:
        warn(notice, DataWarning)
    return checked.cohort


def _analyse(specification: Specification, out: Path, journal: Journal) -> int:
    with second_process() as render:
        cohort = _checked_cohort(specification)

        from .writing import report_of, write_analysis

        with staged(out, journal, analysis=True) as folder:
            fitted, varied = _fit(specification, cohort, out)
            write_analysis(report_of(fitted, varied, specification, out, render), specification, folder, journal)
    return 0


def _fit(specification: Specification, cohort: Cohort, out: Path) -> tuple[Any, Any]:
    """The fit and any sensitivity analysis. Its seed is kept with the refits, so that a second run resumes."""
    from ..simulation.repeating import ESTIMATORS
    from .writing import sensitivity_of, what_decides_refits

    method, options = specification.model()
    if specification.sensitivity() is None:
        return ESTIMATORS[method](cohort, **options), None
    work = out / "refits" / digest(records_of(cohort).fingerprint(), options, *what_decides_refits(specification))
    if not (work / "seed").exists():
        with atomic(work / "seed") as path:
            path.write_text(str(resolve_seed(options.get("seed"))))
    posterior = ESTIMATORS[method](cohort, **options | {"seed": int((work / "seed").read_text())})
    return posterior, sensitivity_of(posterior, specification, work)
