"""The commands that simulate: simulate and study."""

import argparse
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ..data.pairs import pairs_of
from ..errors import OptionError, resolve_seed
from ..graph import ROLES
from ..priors.rebuilding import from_plain
from ..reporting.exporting import export
from ..simulation import cohorts, studies
from ..simulation.built_in import as_design
from ..simulation.designs import Design, Hazard
from ..simulation.registry import Registry
from ..simulation.truth import true_contrasts
from ..specifications.analysis import checked, keys_of, model_objects, read_toml
from .journal import Journal
from .outputs import staged

_SPECIFICATION = """\
[data]
path = "cohort.csv"
treatment = "{treatment}"
{events}
covariates = {covariates}
{recording}
[model]
seed = {seed}

[report]
times = {times}
"""


def simulate(arguments: argparse.Namespace, journal: Journal) -> int:
    """Write a simulated cohort, its true effects and a specification that analyses it."""
    design = as_design(_design(_tables(arguments), arguments), arguments.frailty)
    seed = resolve_seed(arguments.seed)
    table = cohorts.simulate_table(design, 600 if arguments.n is None else arguments.n, seed)
    cohort = table.cohort()
    times = _default_times(design)
    keys = {name: name if name in ROLES else f"confounder.{name}" for name in table.events}
    events = (
        f'{keys[name]} = {{ time = "{time}", status = "{status}" }}' for name, (time, status) in table.events.items()
    )
    text = _SPECIFICATION.format(
        treatment=table.treatment,
        events="\n".join(events),
        covariates=table.covariates,
        recording="".join(f"{key} = {value!r}\n" for key, value in table.recording.items()),
        seed=seed,
        times=times,
    )
    with staged(arguments.out, journal) as folder:
        export(table.frame, folder / "cohort.csv")
        export(true_contrasts(design, times, pairs_of(cohort, "reference")), folder / "truth.csv")
        (folder / "specification.toml").write_text(text, encoding="utf-8")
        print(cohort)
    return 0


def study(arguments: argparse.Namespace, journal: Journal) -> int:
    """Run a simulation study, or resume it."""
    tables = _tables(arguments)
    design = as_design(_design(tables, arguments))
    settings = checked(tables.get("study", {}), "[study]", keys_of(studies.study).keys() - {"method", "options"})
    flags = {key: getattr(arguments, key) for key in ("n", "replicates", "frailty", "times", "seed", "workers")}
    settings = (
        {"times": _default_times(design)}
        | model_objects(settings, "study")
        | {k: v for k, v in flags.items() if v is not None}
    )
    options = model_objects(checked(tables.get("model", {}), "[model]", tables.get("model", {})), "model")
    method = options.pop("method", "bayes")
    options |= {
        k: v for k, v in (("frailty", arguments.fit_frailty), ("bootstrap", arguments.bootstrap)) if v is not None
    }
    with staged(arguments.out, journal) as folder:
        result = studies.study(
            design,
            **settings,
            method=arguments.method or method,
            options=options,
            directory=arguments.out / "replicates",
        )
        export(result.summary(), folder / "study.csv")
        export(result.replicates, folder / "replicates.csv")
        print(result)
    return 0


def _default_times(design: Design) -> list[float]:
    if isinstance(design, Registry):
        return [12, 24, 36, 48, 60]
    return [round(design.end * step / 7.5, 6) for step in range(1, 6)]


def _tables(arguments: argparse.Namespace) -> dict[str, Any]:
    if arguments.specification is None:
        return {}
    return checked(read_toml(arguments.specification)[1], "A study's specification", ["design", "study", "model"])


def _design(tables: Mapping[str, Any], arguments: argparse.Namespace) -> Design | str:
    """The built-in design that is named, or the one that the [design] table describes."""
    if arguments.design or not isinstance(table := tables.get("design", "paper"), Mapping):
        return arguments.design or table
    table = model_objects(checked(table, "[design]", keys_of(Design), ["intermediate", "terminal", "end"]), "design")
    arms = list(map(str, table["arms"])) if isinstance(table.get("arms"), list) else ["control", "treated"]
    for event in table.keys() & set(ROLES):
        given = table[event]
        if event == "confounder" and isinstance(given, Mapping) and given.keys().isdisjoint([*arms, *keys_of(Hazard)]):
            table[event] = {name: _hazards(part, arms, f"design.confounder.{name}") for name, part in given.items()}
        else:
            table[event] = _hazards(given, arms, f"design.{event}")
    if "covariates" in table:
        try:
            table["covariates"] = pd.DataFrame(table["covariates"])
        except ValueError:
            raise OptionError(
                "[design] covariates must map each name to a list of values, all of one length."
            ) from None
    return Design(**table)


def _hazards(given: Any, arms: Sequence[str], where: str) -> Hazard | tuple[Hazard, ...]:
    """One event's hazard, or that of each arm."""
    if isinstance(given, Mapping) and given.keys() & set(arms):
        by_arm = checked(given, f"[{where}]", arms, arms)
        return tuple(from_plain(Hazard, by_arm[arm], f"{where}.{arm}") for arm in arms)
    return from_plain(Hazard, given, where)
