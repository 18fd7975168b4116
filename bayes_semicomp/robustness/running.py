"""Finding each scenario's outcome: by reweighting the reference fit where that is safe, and otherwise by a refit."""

import dataclasses
import functools
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..bayes.checks.diagnostics import Diagnostics
from ..bayes.fitting import first_sound
from ..bayes.inference import Inference
from ..bayes.model.joint import JointModel
from ..bayes.posterior import inference_of
from ..bayes.sampler.settings import Sampler
from ..checkpoints import claim_folder, digest
from ..data.cohort import Cohort, records_of
from ..files import PathLike, write_text
from ..frailty import Frailty
from ..results.draws import DEFAULT_COUNT
from ..tasks import Failure, Workers, run_tasks
from .weighting import Source

type Outcome = dict[str, Any]
"""A scenario's summaries and checks, as plain values."""


@dataclass(frozen=True, eq=False)
class Runner:
    """Finds outcomes around a reference. ``options`` are those of ``fit.contrasts``."""

    source: Source
    options: dict[str, Any]
    reweight: bool
    directory: PathLike | None
    workers: Workers
    progress: bool

    def reference(self) -> Outcome:
        return self.source.summarise() | _verdict("reference", self.source.inference, self.source.posterior.diagnostics)

    def outcomes(self, models: list[JointModel]) -> list[Outcome]:
        attempts = [self._reweighted(model) for model in models]
        refits = iter(
            self._refits([model for model, attempt in zip(models, attempts, strict=True) if "method" not in attempt])
        )
        return [attempt if "method" in attempt else next(refits) | attempt for attempt in attempts]

    def _reweighted(self, model: JointModel) -> Outcome:
        """The outcome if reweighting is safe, and otherwise at most the Pareto k of trying it."""
        if not self.reweight or (weights := self.source.weights_for(model)) is None:
            return {}
        if not weights.reliable:
            return {"pareto_k": weights.pareto_k}
        checks = _verdict("reweighted", self.source.inference, self.source.posterior.diagnostics)
        return self.source.summarise(weights.values) | checks | {"pareto_k": weights.pareto_k, "ess": weights.ess}

    @property
    def _sampler(self) -> Sampler:
        return self.source.inference.sampler.for_refits()

    @functools.cached_property
    def _folder(self) -> Path | None:
        if self.directory is None:
            return None
        source = self.source
        reference = source.posterior
        settings = {
            "cohort": records_of(reference.cohort).fingerprint(),
            "seed": reference.seed,
            "loo": source.with_loo,
        }
        settings |= {"semi_markov": reference.semi_markov, "sampler": self._sampler}
        settings |= {"effects": self.options, "level": source.level}
        if "candidates" in reference.settings:
            settings["candidates"] = reference.settings["candidates"]
        return claim_folder(self.directory, settings)

    def _refits(self, models: list[JointModel]) -> list[Outcome]:
        """Equal models are fitted once, and those already in the folder not at all."""
        source = self.source
        folder = self._folder
        keys = [_key(model) for model in models]
        done = {
            key: json.loads(path.read_text()) for key in keys if folder and (path := folder / f"{key}.json").exists()
        }
        todo = list({key: model for key, model in zip(keys, models, strict=True) if key not in done}.items())
        bare = dataclasses.replace(source.model)  # without the arrays that it has cached, which workers do not need
        posterior = source.posterior
        task = _Refit(
            posterior.cohort, bare, self._sampler, posterior.seed, self.options, source.level, source.with_loo
        )
        changes = [_Variation.of(model) for _, model in todo]
        progress = "Refits" if self.progress else None
        for position, outcome in run_tasks(task, changes, workers=self.workers, progress=progress):
            key = todo[position][0]
            done[key] = {"method": "failed", "problem": outcome.message} if isinstance(outcome, Failure) else outcome
            if folder is not None and not isinstance(outcome, Failure):
                write_text(folder / f"{key}.json", json.dumps(outcome))
        return [self._comparable(done[key], model) for key, model in zip(keys, models, strict=True)]

    def _comparable(self, outcome: Outcome, model: JointModel) -> Outcome:
        """Without its elpd, if only one of it and the reference predicts the treatment or the censoring."""
        same = model.law.selection == self.source.model.law.selection
        return outcome if same else {name: value for name, value in outcome.items() if name != "elpd"}


def _key(model: JointModel) -> str:
    """With alpha at 0, a frailty's family and its loadings on events make no difference."""
    law = model.law
    frailty = Frailty("none") if law.absent and not (law.selection or law.free_loadings) else model.frailty
    further = (*model.shifts, *model.flexibility.kinds)
    priors = {name: prior for name, prior in model.priors_in_use.items() if name != "learnt" or prior}  # as in 0.2.0
    if priors.get("centre_slope") == priors["covariate"]:
        del priors["centre_slope"]
    return digest(model.edges, priors, frailty, law.scales, *further)


def _verdict(method: str, inference: Inference, diagnostics: Diagnostics) -> Outcome:
    table = diagnostics.table.astype(float)
    numbers = {"r_hat": table["r_hat"].max(), "ess": table["ess_bulk"].min(), "divergences": diagnostics.divergences}
    problem = " ".join(diagnostics.problems + inference.prior_problems)
    return {"method": method, "problem": problem} | {k: float(v) for k, v in numbers.items()}


class _Variation(NamedTuple):
    """All in which a scenario's model can differ from the reference's, by field. It holds no patient's data."""

    in_model: dict[str, Any]
    in_structure: dict[str, Any]

    @classmethod
    def of(cls, model: JointModel) -> "_Variation":
        in_model = {name: getattr(model, name) for name in ("edges", "frailty", "priors", "shifts")}
        return cls(in_model, {name: getattr(model.structure, name) for name in ("semi_markov", "flexibility")})

    def made_to(self, model: JointModel) -> JointModel:
        structure = dataclasses.replace(model.structure, **self.in_structure)
        return dataclasses.replace(model, structure=structure, **self.in_model)


@dataclass(frozen=True, eq=False)
class _Refit:
    """From a scenario's changes to its outcome. It is sent to each worker once."""

    cohort: Cohort
    reference: JointModel
    sampler: Sampler
    seed: int
    options: dict[str, Any]
    level: float
    loo: bool

    def __call__(self, changes: _Variation) -> Outcome:
        samplers = self.sampler.quick_first(DEFAULT_COUNT)
        posterior = first_sound(self.cohort, changes.made_to(self.reference), samplers, self.seed, False, quick=True)
        inference = inference_of(posterior)
        comparable = self.loo and not inference.model.shifts  # a shift changes the likelihood's constant
        source = Source(posterior, posterior.contrasts(**self.options), self.level, comparable)
        return source.summarise() | _verdict("refit", inference, inference.quick_diagnostics)
