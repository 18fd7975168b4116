"""One self-contained HTML file that holds a whole analysis."""

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd

from ..arms import Pair
from ..bayes.posterior import Posterior
from ..combinations import Refused
from ..data.cohort import headline, records_of
from ..data.columns.cells import as_list
from ..data.describe import Check, sections_of
from ..data.pairs import pair_title, split_pairs, stacked_if_needed
from ..errors import DataWarning, OptionError, SemicompError, check_flag, warn
from ..figures.fonts import font_problem
from ..files import PathLike, write_text
from ..frequentist.fitting import NPMLE
from ..one_step.fitting import MultiplyRobust
from ..results.comparison import Comparison
from ..results.contrasts import effects_by_pair
from ..results.effects import curves_of
from ..results.fit import Fit, description, fit_name
from ..results.hazard_fit import HazardFit
from ..results.modifiers import modification_arguments
from ..results.options import table_times
from ..results.outcomes import outcome_label
from ..robustness.companions import fit_complete_cases, fit_wider
from ..robustness.result import Sensitivity, of_pair, pairs_in
from ..simulation.placebo import Placebo
from ..tasks import quietly
from . import methods, model, results
from .centres import centre_items
from .checklist import checklist_items
from .endpoints import endpoint_items, endpoint_table
from .estimand import estimand_items
from .modification import modification_for, modification_items, modification_tables
from .one_step import agreement, robust_methods, weight_items
from .opening import opening
from .page import Folded, Item, Page, renamed
from .rendering import Renderer, render_here
from .sensitivity import sensitivity_items

_MODEL_SETTINGS = ("frailty", "priors", "cuts", "semi_markov", "flexible")


def report(
    fit: Fit,
    path: PathLike,
    times: Any = None,
    *,
    sensitivity: Sensitivity | None = None,
    npmle: NPMLE | None = None,
    multiply_robust: MultiplyRobust | None = None,
    placebo: Placebo | Sequence[Placebo] | None = None,
    modification: str | Sequence[str] | Mapping[str, Any] | None = None,
    complete_cases: bool = False,
    adaptive: bool | None = None,
    flexible: bool | None = None,
    level: float = 0.95,
    effects: Mapping[str, Any] | None = None,
    title: str | None = None,
) -> None:
    """Write a summary, the effects, endpoints, cohort, assumptions and checks to one HTML file that needs no other.

    Args:
        fit: A Bayesian fit, an NPMLE or a multiply robust fit.
        path: The file to write.
        times: The times in the tables; by default a few round ones spread over follow-up.
        sensitivity: A sensitivity analysis to include.
        npmle: An NPMLE of the same cohort, to set beside ``fit``.
        multiply_robust: A multiply robust fit of the same cohort. The report says whether it agrees with ``fit``.
        placebo: A placebo test on the same cohort, or one of the treatment and one of the intermediate event.
        modification: Covariates by which to show the effects, or a mapping with ``by`` and any of ``at``,
            ``standardise`` and ``shrink``, as in ``fit.modification``.
        complete_cases: Fit the same model to the subjects with nothing missing, and set that beside ``fit``.
        adaptive: Fit the adaptive model, and set that beside ``fit``. Unless this or ``flexible`` is given, that is
            done if one of the fit's assumption checks fails.
        flexible: Do the same with the flexible model.
        level: The intervals' probability.
        effects: Other arguments of ``fit.effects``. With more than two arms each is set against the reference, unless
            this has ``treated`` and ``control``, or ``pairs`` as in ``fit.contrasts``.
        title: The report's heading.

    Returns:
        Nothing. The report is the file at ``path``.

    Example:
        >>> bs.report(posterior, "report.html", [365, 730], adaptive=False)
    """
    placebos = [] if placebo is None else as_list(placebo)
    if (
        not isinstance(fit, Fit)
        or not isinstance(sensitivity, Sensitivity | None)
        or not isinstance(npmle, NPMLE | None)
        or not isinstance(multiply_robust, MultiplyRobust | None)
        or not all(isinstance(test, Placebo) for test in placebos)
    ):
        raise OptionError(
            "report takes a fit, and optionally sensitivity=a Sensitivity, npmle=an NPMLE, multiply_robust=such a fit "
            "and placebo=a placebo test."
        )
    if len({test.made_up for test in placebos}) < len(placebos):
        raise OptionError("A report takes one placebo test of the treatment, and one of the intermediate event.")
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise OptionError(f"The report is HTML, so its name must end in .html; got {str(path)!r}.")
    options = dict(effects or {})
    split_pairs(fit.cohort, options)  # refuses an unknown arm before anything is fitted
    by_level = None if modification is None else modification_arguments(fit.cohort, modification, options)
    complete = fit_complete_cases(fit) if check_flag("complete_cases", complete_cases) else None
    wider = fit_wider(fit, flexible=flexible, adaptive=adaptive, prevalence_draw=options.get("prevalence_draw", False))
    others = Companions(sensitivity, npmle, multiply_robust, placebos, complete, wider, by_level)
    write_text(path, Report(fit, times, others, level, options).html(title))


class Companions(NamedTuple):
    """What a report sets beside its fit. The ``wider`` models go by their names.

    ``modification`` has the arguments of any effects by level.
    """

    sensitivity: Sensitivity | None
    npmle: NPMLE | None
    robust: MultiplyRobust | None
    placebos: list[Placebo]
    complete: Posterior | None
    wider: dict[str, Posterior]
    modification: dict[str, Any] | None

    def problems_of_refits(self, fit: Fit) -> list[str]:
        """Those of the fits that were made for the report, and so have not warned of them."""
        wider = {f"{name.capitalize()} model": other for name, other in self.wider.items()}
        return _further_problems(fit, {"Complete cases": self.complete, **wider})

    def problems(self, fit: Fit) -> list[str]:
        given = {
            "NPMLE": self.npmle,
            "Multiply robust estimate": self.robust,
            "Sensitivity analysis": self.sensitivity,
        }
        of_placebos = [f"Placebo test: {problem}" for test in self.placebos for problem in test.problems]
        return _further_problems(fit, given) + of_placebos + self.problems_of_refits(fit)


def _further_problems(fit: Fit, others: Mapping[str, Fit | Sensitivity | None]) -> list[str]:
    found = [(name, problem) for name, other in others.items() if other for problem in other.problems]
    return [f"{name}: {problem}" for name, problem in found if problem not in fit.problems]


def _by_name(fit: Fit, other: Fit) -> dict[str, Fit]:
    suffix = " (2)" if fit_name(other) == fit_name(fit) else ""
    return {fit_name(fit): fit, fit_name(other) + suffix: other}


def _check_varies(fit: Fit, varied: Sensitivity) -> None:
    """Refuse the sensitivity analysis of another posterior. Beside an estimate of another kind it is shown as such."""
    reference = varied.reference
    compared = _MODEL_SETTINGS if isinstance(fit, Posterior) else ()
    differing = [key for key in compared if fit.settings.get(key) != reference.settings.get(key)]
    ours, theirs = records_of(fit.cohort), records_of(reference.cohort)
    if ours.fingerprint() != theirs.fingerprint():
        differing.append("covariates or times")
    if differing:
        raise OptionError(
            f"The sensitivity analysis is of another fit, which differs in its {' and '.join(differing)}. Run it on "
            "this fit, or write the report of its reference."
        )


class Report:
    """A report's ``page``, with the ``contrasts`` that it shows, and each pair's ``endpoints`` and ``comparisons``."""

    def __init__(
        self, fit: Fit, times: Any, others: Companions, level: float, options: dict, render: Renderer = render_here
    ) -> None:
        self.fit = fit
        self.others = others
        self.level = level
        self.pairs, self.options = split_pairs(fit.cohort, options)
        if isinstance(subgroup := options.get("subgroup"), np.ndarray | list) and len(subgroup) == len(fit.cohort):
            self.options["subgroup"] = pd.Series(subgroup, records_of(fit.cohort).index)  # serves complete cases too
        times = table_times(records_of(fit.cohort)) if times is None else times
        self.contrasts = fit.contrasts(times, pairs=self.pairs, **self.options)
        self.by_pair = effects_by_pair(self.contrasts)
        self.effects = self.by_pair[self.pairs[0]]
        self._check_parts_belong()
        self.page = Page(render, fit.cohort.arms)
        self.check_problems: list[str] = []
        self.comparisons: dict[str, dict[Pair, Comparison]] = {}
        self.modifications = {
            pair: modification_for(fit, pair, self.contrasts.times, others.modification | self.options)
            for pair in self.pairs
            if others.modification
        }
        labels = [*fit.cohort.labels.values(), *records_of(fit.cohort).encoding.titles.values()]
        if (advice := font_problem([*labels, fit.cohort.time_unit or ""])) is not None:
            warn(advice, DataWarning)
        with quietly():
            self.opening = self._opening()
            self.page.add("Effects", results.contrast_items(self.contrasts, level) if len(self.pairs) > 1 else [])
            self.page.add(
                "Effects", self._each(self.pairs, lambda pair: results.effect_items(self.by_pair[pair], level))
            )
            self.endpoints = {pair: endpoint_table(effects, level) for pair, effects in self.by_pair.items()}
            self._add_sections()

    def _opening(self) -> list[str]:
        """A paragraph for each sentence or, if there are several pairs, for each pair."""
        varied = self.others.sensitivity
        paragraphs = []
        for pair, effects in self.by_pair.items():
            applies = varied is not None and isinstance(self.fit, Posterior) and pair in pairs_in(varied)
            sentences = opening(effects, self.level, of_pair(varied, pair) if varied and applies else None)
            paragraphs += sentences if len(self.pairs) == 1 else [" ".join(sentences)]
        return paragraphs

    def _each(self, pairs: list[Pair], items_of: Callable[[Pair], list[Item]]) -> list[Item]:
        """Each pair's items, folded away under its title unless it is the report's only pair."""
        if len(pairs) == 1 and pairs == self.pairs:
            return items_of(pairs[0])
        suffixes = {pair: f"_arm{pair.treated}_against_arm{pair.control}" for pair in pairs}
        return [Folded(pair_title(self.fit.cohort, pair), renamed(items_of(pair), suffixes[pair])) for pair in pairs]

    def tables(self) -> dict[str, pd.DataFrame]:
        """Its effects, endpoints and comparisons, at the times that were asked for."""
        times = self.contrasts.times
        by_pair = {
            "effects": {pair: effects.summary(level=self.level) for pair, effects in self.by_pair.items()},
            "endpoints": {pair: table[table["time"].isin(times)] for pair, table in self.endpoints.items()},
        }
        for name, comparisons in self.comparisons.items():
            by_pair[name] = {pair: comparison.summary(level=self.level) for pair, comparison in comparisons.items()}
        for pair, result in self.modifications.items():
            for name, table in modification_tables(result, self.level).items():
                by_pair.setdefault(name, {})[pair] = table
        tables = {name: stacked_if_needed(self.fit.cohort, parts) for name, parts in by_pair.items()}
        if len(self.pairs) > 1:
            effects = list(curves_of(self.effects).contrasts)
            with quietly():
                tables["contrasts_simultaneous"] = self.contrasts.summary(effects, level=self.level, simultaneous=True)
        return tables

    def _add_sections(self) -> None:
        fit = self.fit
        level = self.level
        sensitivity, npmle, robust, placebos, complete, wider, _ = self.others
        add = self.page.add
        for name, other in wider.items():
            assert isinstance(fit, Posterior)
            beside = self._compare(name, {"As above": fit, name.capitalize(): other})
            shapes = model.departure_items(other, level)
            shapes = renamed(shapes, f"_{name}") if name == "adaptive" else shapes
            add(f"The {name} model", [model.loo_gain(fit, other), *beside, *shapes])
        add(
            "Endpoints",
            self._each(self.pairs, lambda pair: endpoint_items(self.by_pair[pair], self.endpoints[pair], level)),
        )
        if self.modifications:
            measure = self.effects.measure
            by_pair = self._each(self.pairs, lambda pair: modification_items(self.modifications[pair], measure, level))
            add("For whom", by_pair)
        add("Estimand", estimand_items(self.contrasts))
        add("Assumptions", model.assumption_items(fit))
        if sensitivity is not None:
            by_pair = self._each(pairs_in(sensitivity), lambda pair: sensitivity_items(of_pair(sensitivity, pair)))
            whose = (
                [] if isinstance(fit, Posterior) else [f"It varies another fit. {description(sensitivity.reference)}."]
            )
            add("Sensitivity analysis", [*whose, *by_pair])
        for test in placebos:
            add("Placebo test", results.placebo_items(test))
        add("Cohort", self._cohort())
        add("Model", model.model_items(fit, level) if isinstance(fit, HazardFit) else [f"{description(fit)}."])
        if isinstance(fit, Posterior) and records_of(fit.cohort).centres:
            add("Centres", centre_items(fit, level))
        try:
            add("Checks", self._checks())
        except (SemicompError, ValueError) as error:  # the fit itself is still worth reporting
            self.check_problems.append(f"The model checks could not be completed: {error}")
        if npmle is not None:
            add("Comparison with the NPMLE", self._compare("comparison", _by_name(fit, npmle)))
        if robust is not None:
            add("Comparison with the multiply robust estimate", self._robust_items(robust))
        if complete is not None:
            beside = self._compare("complete_cases", {"All subjects": fit, "Complete cases": complete})
            add("Complete cases", [*beside, "The numbers at risk are of all subjects."])
        add("Methods", [methods.methods_paragraph(fit, self.contrasts, level)])
        add("Reporting checklist", checklist_items(self.page.sections))

    def _robust_items(self, robust: MultiplyRobust) -> list[Item]:
        described, *beside = self._compare("multiply_robust", _by_name(self.fit, robust))
        verdict, problems = agreement(self.fit, self.comparisons["multiply_robust"], self.level)
        self.check_problems += problems
        weights = renamed(
            weight_items(robust, self.contrasts.times), "_beside" if self.fit.method == robust.method else ""
        )
        details = [" ".join(robust_methods(robust, self.level)), *weights]
        return [described, *verdict, *beside, Folded("Its models and weights", details)]

    def _check_parts_belong(self) -> None:
        fitted = records_of(self.fit.cohort)
        varied = self.others.sensitivity
        effects = self.effects
        for name, other in (
            ("npmle", self.others.npmle),
            ("multiply_robust", self.others.robust),
            *(("placebo", test) for test in self.others.placebos),
            ("sensitivity", None if varied is None else varied.reference),
        ):
            records = fitted if other is None else records_of(other.cohort)
            if not (
                np.array_equal(records.arm, fitted.arm)
                and np.array_equal(records.event_time[:, -2:], fitted.event_time[:, -2:])
            ):
                raise OptionError(f"{name} comes from other subjects than the fit, so it cannot go in its report.")
        if varied is not None:
            _check_varies(self.fit, varied)
            wanted = {name: getattr(effects, name) for name in ("outcome", "measure", "decomposition")}
            differing = [
                name for name, value in (wanted | {"level": self.level}).items() if getattr(varied, name) != value
            ]
            if set(self.pairs).isdisjoint(pairs_in(varied)):
                differing.append("their pairs of arms")
            if curves_of(effects).whom:
                raise Refused.SENSITIVITY_POPULATION.error()
            if differing:
                raise OptionError(
                    f"The sensitivity analysis and the report differ in {' and '.join(differing)}. Give both the same "
                    "level= and effects=."
                )

    def _cohort(self) -> list[Item]:
        check = Check([], self.fit.cohort)
        items: list[Item] = [headline(self.fit.cohort) + ".", ("cohort", check.plot())]
        for title, body in sections_of(check)[1:]:  # the first is of problems, and a cohort has none
            items += [f"{title}:", body]
        return items

    def _checks(self) -> list[Item]:
        if isinstance(self.fit, NPMLE):
            items, self.check_problems = model.npmle_checks(self.fit)
        elif isinstance(self.fit, Posterior):
            items, self.check_problems = model.posterior_checks(self.fit)
        elif isinstance(self.fit, MultiplyRobust):
            items = weight_items(self.fit, self.contrasts.times)
        return items

    def _compare(self, key: str, fits: dict[str, Fit]) -> list[Item]:
        (first, _), (second, other) = fits.items()
        beside = effects_by_pair(other.contrasts(self.contrasts.times, pairs=self.pairs, **self.options))
        found = {pair: Comparison(fits, {first: self.by_pair[pair], second: beside[pair]}) for pair in self.pairs}
        self.comparisons[key] = found
        by_pair = self._each(self.pairs, lambda pair: results.comparison_items(key, found[pair], self.level))
        return [f"{description(other)}.", *by_pair]

    def _title(self) -> str:
        cohort = self.fit.cohort
        treated, controls = (dict.fromkeys(side) for side in zip(*self.contrasts.pairs, strict=True))
        compared = f"{', '.join(treated)} against {', '.join(controls)}"
        if len(controls) > 1:
            compared = f"{', '.join(controls | treated)} compared"
        mediated = f", mediated by {cohort.labels['intermediate']}" if self.effects.outcome == "terminal" else ""
        return f"{compared}: {outcome_label(cohort, self.effects.outcome)}{mediated}"

    def html(self, title: str | None = None, specification: str | None = None) -> str:
        """The page. ``specification`` is the text of the file that asked for the analysis."""
        fit = self.fit

        environment = jinja2.Environment(
            loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True
        )
        return environment.get_template("report.html").render(
            title=title or self._title(),
            problems=fit.problems + self.others.problems(fit) + self.check_problems,
            wider=next(iter(self.others.wider), None),
            opening=self.opening,
            sections=self.page.sections,
            seed=fit.seed,
            fingerprint=records_of(fit.cohort).fingerprint(),
            versions=", ".join(f"{name} {version}" for name, version in fit.versions.items()),
            settings="\n".join(
                f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in fit.settings.items()
            ),
            specification=specification,
        )
