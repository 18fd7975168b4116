"""Refitting scenarios on any workers, in full or in short chains, and keeping each result as it comes."""

import dataclasses
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..bayes.checks.diagnostics import Diagnostics, short_run_problems
from ..bayes.fitting import first_sound, sample_posterior
from ..bayes.inference import Inference
from ..bayes.model.joint import JointModel, Values
from ..bayes.posterior import Posterior, inference_of
from ..bayes.sampler.settings import BOLD_TARGET_ACCEPT, Sampler
from ..checkpoints import digest
from ..data.cohort import Cohort
from ..files import atomic, write_text
from ..frailty import Frailty
from ..results.draws import DEFAULT_COUNT
from ..tasks import Failure, Workers, run_tasks, task_rng
from .answers import log_odds_of
from .weighting import Source

type Outcome = dict[str, Any]
"""A scenario's summaries and checks, as plain values. That of a rung also has "arrays"."""

_LEAST_DRAWS = 600
_OF_REFERENCE = 1 / 8
"""The share of the reference's sampling that a rung may cost."""
_OF_RUNG = 0.75


class Length(NamedTuple):
    """A refit's short ``draws``, or 0 for the reference's settings."""

    draws: int = 0
    is_rung: bool = False

    @classmethod
    def short(cls, reference: Sampler, of_effects: int, *, is_rung: bool) -> "Length":
        """Short chains take long steps, and so get two draws for one of a careful reference's."""
        is_careful = reference.sampler == "nuts" and reference.target_accept > BOLD_TARGET_ACCEPT
        affordable = _OF_REFERENCE * reference.chains * reference.draws * (2 if is_careful else 1)
        draws = max(min(affordable, of_effects), _LEAST_DRAWS * max(of_effects / DEFAULT_COUNT, 1))
        return cls(round(draws if is_rung else _OF_RUNG * draws), is_rung)

    @property
    def suffix(self) -> str:
        """Of its file's name."""
        return f"-{'rung' if self.is_rung else 'short'}{self.draws}" if self.draws else ""


def key_of(model: JointModel) -> str:
    """With alpha at 0, a frailty's family and its loadings on events make no difference."""
    law = model.law
    frailty = Frailty("none") if law.absent and not (law.selection or law.free_loadings) else model.frailty
    further = (*model.shifts, *model.flexibility.kinds)
    priors = {name: prior for name, prior in model.priors_in_use.items() if name != "learnt" or prior}  # as in 0.2.0
    if priors.get("centre_slope") == priors["covariate"]:
        del priors["centre_slope"]
    return digest(model.edges, priors, frailty, law.scales, *further)


def verdict(method: str, inference: Inference, diagnostics: Diagnostics, *, short: bool = False) -> Outcome:
    table = diagnostics.table.astype(float)
    numbers = {"r_hat": table["r_hat"].max(), "ess": table["ess_bulk"].min(), "divergences": diagnostics.divergences}
    problems = short_run_problems(diagnostics, inference.sampler) if short else diagnostics.problems
    problem = " ".join(problems + inference.prior_problems)
    numbers["marked_only"] = short and not problems  # the priors of a default scenario are not the user's fault
    return {"method": method, "problem": problem} | {k: float(v) for k, v in numbers.items()}


def arrays_of(source: Source) -> dict[str, np.ndarray]:
    """A fit's draws as a ``Rung`` takes them."""
    return {"alphas": source.draws.hazards.frailty_scale[source.used], "values": log_odds_of(source.of_pairs)}


class Variation(NamedTuple):
    """All in which a scenario's model can differ from the reference's, by field. It holds no patient's data."""

    in_model: dict[str, Any]
    in_structure: dict[str, Any]
    length: Length

    @classmethod
    def of(cls, model: JointModel, length: Length) -> "Variation":
        in_model = {name: getattr(model, name) for name in ("edges", "frailty", "priors", "shifts")}
        return cls(in_model, {name: getattr(model.structure, name) for name in ("semi_markov", "flexibility")}, length)

    def made_to(self, model: JointModel) -> JointModel:
        structure = dataclasses.replace(model.structure, **self.in_structure)
        return dataclasses.replace(model, structure=structure, **self.in_model)


@dataclass(frozen=True, eq=False)
class Refit:
    """From a scenario's changes to its outcome. It is sent to each worker once."""

    cohort: Cohort
    reference: JointModel
    typical: Values
    sampler: Sampler
    seed: int
    options: dict[str, Any]
    level: float
    loo: bool

    def __call__(self, changes: Variation) -> Outcome:
        model = changes.made_to(self.reference)
        draws, is_rung = changes.length
        if draws:
            posterior = self._in_short_chains(model, draws, self._own_seed(model) if is_rung else self.seed)
        else:
            samplers = self.sampler.quick_first(self.options.get("draws") or DEFAULT_COUNT)
            posterior = first_sound(self.cohort, model, samplers, self.seed, False, quick=True)
        inference = inference_of(posterior)
        contrasts = posterior.contrasts(**self.options | ({"draws": draws} if draws else {}))
        comparable = self.loo and not inference.model.shifts  # a shift changes the likelihood's constant
        source = Source(posterior, contrasts, self.level, comparable)
        outcome = source.summarise() | verdict("refit", inference, inference.quick_diagnostics, short=bool(draws))
        return outcome | {"arrays": arrays_of(source)} if is_rung else outcome

    def _own_seed(self, model: JointModel) -> int:
        """Chains with one seed would err together, and their pool be no better than each."""
        return int(task_rng(self.seed, 7, int(key_of(model)[:8], 16)).integers(2**62))

    def _in_short_chains(self, model: JointModel, draws: int, seed: int) -> Posterior:
        for sampler in self.sampler.short(draws):
            posterior = sample_posterior(self.cohort, model, sampler, seed, False, self.typical)
            if not short_run_problems(inference_of(posterior).quick_diagnostics, sampler):
                break
        return posterior


def refitted(
    task: Callable[[Variation], Outcome],
    models: Sequence[JointModel],
    length: Length,
    folder: Path | None,
    workers: Workers,
    progress: str | None,
) -> list[Outcome]:
    """Equal models are fitted once, and those already in the folder not at all."""
    keys = [key_of(model) + length.suffix for model in models]
    done = {key: _read(path, length) for key in keys if folder and (path := folder / f"{key}.json").exists()}
    todo = list({key: model for key, model in zip(keys, models, strict=True) if key not in done}.items())
    changes = [Variation.of(model, length) for _, model in todo]
    for position, outcome in run_tasks(task, changes, workers=workers, progress=progress):
        key = todo[position][0]
        done[key] = {"method": "failed", "problem": outcome.message} if isinstance(outcome, Failure) else outcome
        if folder is not None and not isinstance(outcome, Failure):
            _write(folder / f"{key}.json", outcome)
    return [done[key] for key in keys]


def _write(path: Path, outcome: Outcome) -> None:
    """Any arrays first, since the other file says that the refit is done."""
    if "arrays" in outcome:
        with atomic(path.with_suffix(".npz")) as temporary:
            np.savez(temporary, **outcome["arrays"])
    write_text(path, json.dumps({name: value for name, value in outcome.items() if name != "arrays"}))


def _read(path: Path, length: Length) -> Outcome:
    outcome = json.loads(path.read_text())
    if length.is_rung:
        with np.load(path.with_suffix(".npz")) as arrays:
            outcome["arrays"] = dict(arrays)
    return outcome
