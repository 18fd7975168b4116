"""Finding each scenario's outcome: from the pool or by reweighting the reference where that is safe, or by a refit."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..bayes.model.joint import JointModel
from ..checkpoints import claim_folder
from ..data.cohort import records_of
from ..errors import FitWarning, warn
from ..files import PathLike
from ..frailty import with_scale
from ..results.draws import DEFAULT_COUNT
from ..tasks import Workers
from .answers import Answers, main_effects
from .ladder import WIDE, Rung, pooled, rungs_around
from .pool import Unanswerable
from .refitting import Length, Outcome, Refit, arrays_of, key_of, refitted, verdict
from .weighting import Source, summary_of


@dataclass(eq=False)
class Runner:
    """Finds outcomes around a reference. ``options`` are those of ``fit.contrasts``.

    Its refits are ``short`` or in full. After ``make_pool`` it has ``answers``, and their chains' outcomes.
    """

    source: Source
    options: dict[str, Any]
    reweight: bool
    short: bool
    directory: PathLike | None
    workers: Workers
    progress: bool
    answers: Answers | None = None
    _chains: list[Outcome] = field(default_factory=list)

    @functools.cached_property
    def reference(self) -> Outcome:
        return self.source.summarise() | verdict("reference", self.source.inference, self.source.posterior.diagnostics)

    def outcomes(self, models: list[JointModel]) -> list[Outcome]:
        attempts = [self._pooled(model) or self.reweighted(model) for model in models]
        left = [model for model, attempt in zip(models, attempts, strict=True) if "method" not in attempt]
        refits = map(
            self._comparable, self._refits(left, self._short(is_rung=False) if self.short else Length(), "Refits"), left
        )
        return [attempt if "method" in attempt else next(refits) | attempt for attempt in attempts]

    def reweighted(self, model: JointModel) -> Outcome:
        """The outcome if reweighting is safe, and otherwise at most the Pareto k of trying it."""
        if not self.reweight or (weights := self.source.weights_for(model)) is None:
            return {}
        if not weights.reliable:
            return {"pareto_k": weights.pareto_k}
        checks = verdict("reweighted", self.source.inference, self.source.posterior.diagnostics)
        return self.source.summarise(weights.values) | checks | {"pareto_k": weights.pareto_k, "ess": weights.ess}

    def make_pool(self, top: float) -> None:
        """Run a ladder up to that alpha. If the reference's prior hides the likelihood, a wide one is run first."""
        source = self.source
        self._chains = [self.reference]
        rungs = [Rung(source.model.law, **arrays_of(source))]
        if not rungs[0].shows_the_likelihood:
            rungs += self._rungs([WIDE])
        if not (anchor := rungs[-1]).shows_the_likelihood:
            return
        rungs += self._rungs(rungs_around(anchor, top))
        first = source.of_pairs[0]
        pairs = [curves.pair for curves in source.of_pairs]
        problems = [chain["problem"] for chain in self._chains]
        cohort = source.posterior.cohort
        pool = pooled(rungs, anchor, functools.partial(main_effects, first.options))
        self.answers = Answers(pool, cohort, pairs, first.times, first.options, top, problems)

    def _short(self, *, is_rung: bool) -> Length:
        sampler = self.source.inference.sampler.for_refits()
        return Length.short(sampler, self.options.get("draws") or DEFAULT_COUNT, is_rung=is_rung)

    def _rungs(self, scales: Sequence[Any]) -> list[Rung]:
        models = [_at_scale(self.source.model, scale) for scale in scales]
        rungs = []
        for model, outcome in zip(
            models, self._refits(models, self._short(is_rung=True), "Ladder of alphas"), strict=True
        ):
            if "arrays" in outcome:
                rungs.append(Rung(model.law, **outcome["arrays"]))
                self._chains.append(outcome)
            else:
                warn(f"The ladder lacks its chain at {model.law.describe_scale()}. {outcome['problem']}", FitWarning)
        return rungs

    def _pooled(self, model: JointModel) -> Outcome:
        """The outcome if only alpha differs and the pool can answer. Its elpd is a blend of the chains'."""
        if self.answers is None or not self._varies_only_alpha(model):
            return {}
        try:
            answer = self.answers.pool.answer(model.law)
        except Unanswerable:
            return {}
        outcome = summary_of(self.answers.curves(answer), model.law, answer.alphas, self.source.level)
        if self.source.with_loo:
            outcome["elpd"] = answer.shares @ [chain["elpd"] for chain in self._chains]
            outcome["facts"]["loo_unreliable"] = self._chains[answer.shares.argmax()]["facts"]["loo_unreliable"]
        return outcome | {"method": "pooled", "ess": answer.worth, "problem": self.answers.problem_of(answer)}

    def _varies_only_alpha(self, model: JointModel) -> bool:
        reference = self.source.model
        scale = 0.0 if model.law.absent else (1.0,) * len(model.arms)
        is_alike = key_of(_at_scale(model, scale)) == key_of(_at_scale(reference, scale))
        return is_alike and key_of(model) != key_of(reference)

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
        settings |= {"semi_markov": reference.semi_markov, "sampler": source.inference.sampler.for_refits()}
        settings |= {"effects": self.options, "level": source.level}
        if "candidates" in reference.settings:
            settings["candidates"] = reference.settings["candidates"]
        return claim_folder(self.directory, settings)

    def _refits(self, models: list[JointModel], length: Length, title: str) -> list[Outcome]:
        source = self.source
        task = Refit(
            cohort=source.posterior.cohort,
            reference=dataclasses.replace(source.model),  # without the arrays that it has cached
            typical={name: draws.mean(axis=(0, 1)) for name, draws in source.inference.values.items()},
            sampler=source.inference.sampler.for_refits(),
            seed=source.posterior.seed,
            options=self.options,
            level=source.level,
            loo=source.with_loo,
        )
        return refitted(task, models, length, self._folder, self.workers, title if self.progress else None)

    def _comparable(self, outcome: Outcome, model: JointModel) -> Outcome:
        """Without its elpd, if only one of it and the reference predicts the treatment or the censoring."""
        same = model.law.selection == self.source.model.law.selection
        return outcome if same else {name: value for name, value in outcome.items() if name != "elpd"}


def _at_scale(model: JointModel, scale: Any) -> JointModel:
    return dataclasses.replace(model, frailty=with_scale(model.frailty, scale))
