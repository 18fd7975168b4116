"""One self-contained HTML file that holds a whole analysis."""

import base64
import io
import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..bayes.assumptions import CLEAR_FAILURE
from ..bayes.joint import LOGIT_INTERCEPT, LOGIT_SLOPE
from ..bayes.posterior import Posterior
from ..data.cohort import headline, labelled, records_of
from ..data.describe import Check, sections_of
from ..episodes.changes import Change
from ..episodes.terms import Duration, StateTerm
from ..errors import DataError, DataWarning, OptionError, SemicompError, check_flag, warn
from ..figures.captions import TITLES, worded
from ..figures.fonts import font_problem
from ..files import PathLike, write_text
from ..frailty import law_of
from ..frequentist.fitting import NPMLE
from ..frequentist.markov import markov_test
from ..identification.worlds import FAMILIES
from ..results.comparison import Comparison, fit_name
from ..results.effects import Effects, curves_of
from ..results.fit import Fit, description, draws_of, flagged_terms
from ..results.options import table_times
from ..robustness.companions import fit_complete_cases, fit_flexible
from ..robustness.result import Sensitivity, grids_of, has_loo, has_priors
from ..tasks import quietly
from . import methods
from .centres import centre_items
from .tables import formatted

_MOST_TIMES = 12
_MAIN = ["TE", "IDE", "IIE"]


def report(
    fit: Fit,
    path: PathLike,
    times: Any = None,
    *,
    sensitivity: Sensitivity | None = None,
    npmle: NPMLE | None = None,
    complete_cases: bool = False,
    flexible: bool | None = None,
    level: float = 0.95,
    effects: Mapping[str, Any] | None = None,
    title: str | None = None,
) -> None:
    """Write the cohort, assumptions, priors, checks, curves and effects to one HTML file that needs no other.

    Args:
        fit: A Bayesian fit or an NPMLE.
        path: The file to write.
        times: The times in the tables; by default a few round ones spread over follow-up.
        sensitivity: A sensitivity analysis to include.
        npmle: An NPMLE of the same cohort, to set beside ``fit``.
        complete_cases: Fit the same model to the subjects with nothing missing, and set that beside ``fit``.
        flexible: Fit the flexible model, and set that beside ``fit``. By default it is done if the data contradict
            the Markov or the proportional-hazards assumption.
        level: The intervals' probability.
        effects: Other arguments of ``fit.effects``.
        title: The report's heading.
    """
    if (
        not isinstance(fit, Fit)
        or not isinstance(sensitivity, Sensitivity | None)
        or not isinstance(npmle, NPMLE | None)
    ):
        raise OptionError("report takes a fit, and optionally sensitivity=a Sensitivity and npmle=an NPMLE.")
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise OptionError(f"The report is HTML, so its name must end in .html; got {str(path)!r}.")
    complete = fit_complete_cases(fit) if check_flag("complete_cases", complete_cases) else None
    options = dict(effects or {})
    wider = fit_flexible(fit, flexible, prevalence_draw=options.get("prevalence_draw", False))
    write_text(path, Report(fit, times, Companions(sensitivity, npmle, complete, wider), level, options).html(title))


class Companions(NamedTuple):
    """What a report sets beside its fit."""

    sensitivity: Sensitivity | None
    npmle: NPMLE | None
    complete: Posterior | None
    flexible: Posterior | None

    def problems_of_refits(self, fit: Fit) -> list[str]:
        """Those of the fits that were made for the report, and so have not warned of them."""
        return _further_problems(fit, {"Complete cases": self.complete, "Flexible model": self.flexible})

    def problems(self, fit: Fit) -> list[str]:
        given = _further_problems(fit, {"NPMLE": self.npmle, "Sensitivity analysis": self.sensitivity})
        return given + self.problems_of_refits(fit)


def _further_problems(fit: Fit, others: Mapping[str, Fit | Sensitivity | None]) -> list[str]:
    found = [(name, own) for name, other in others.items() if other for own in other.problems]
    return [f"{name}: {own}" for name, own in found if own not in fit.problems]


def _loo(fit: Posterior) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")  # the report counts them
        return fit.loo()


class Report:
    """The sections of a report. ``figures`` keeps each figure as a PNG, and ``effects`` the tabulated effects."""

    def __init__(
        self,
        fit: Fit,
        times: Any,
        others: Companions,
        level: float,
        options: dict,
    ) -> None:
        sensitivity, npmle, complete, flexible = others
        self.fit = fit
        self.sensitivity = sensitivity
        self.npmle = npmle
        self.level = level
        self.options = dict(options)
        if isinstance(subgroup := options.get("subgroup"), np.ndarray | list) and len(subgroup) == len(fit.cohort):
            self.options["subgroup"] = pd.Series(
                subgroup, records_of(fit.cohort).index
            )  # serves the complete cases too
        self.effects = fit.effects(table_times(records_of(fit.cohort)) if times is None else times, **options)
        self._check_parts_belong()
        self.figures: dict[str, bytes] = {}
        self.problems = fit.problems + others.problems(fit)
        self.check_problems: list[str] = []
        self.comparisons: dict[str, Comparison] = {}
        self.sections: dict[str, list[dict[str, Any]]] = {}
        if (advice := font_problem([*fit.cohort.labels.values(), fit.cohort.time_unit or ""])) is not None:
            warn(advice, DataWarning)
        with quietly():
            self._results()
            if flexible is not None:
                self._flexible(flexible)
            self._cohort()
            self._model()
            if isinstance(fit, Posterior) and records_of(fit.cohort).centres:
                self._add("Centres", *centre_items(fit, level))
            try:
                self._checks()
                self._markov()
            except (SemicompError, ValueError) as error:  # the fit itself is still worth reporting
                self.check_problems.append(f"The model checks could not be completed: {error}")
            if sensitivity is not None:
                self._sensitivity(sensitivity)
            if npmle is not None:
                names = [fit_name(fit), fit_name(npmle) + " (2)" * (fit_name(npmle) == fit_name(fit))]
                self._compare("Comparison with the NPMLE", "comparison", names, npmle)
            if complete is not None:
                self._compare("Complete cases", "complete_cases", ["All subjects", "Complete cases"], complete)
                self._add("Complete cases", "The numbers at risk are of all subjects.")

    def _check_parts_belong(self) -> None:
        own = records_of(self.fit.cohort)
        varied = self.sensitivity
        effects = self.effects
        for name, other in (("npmle", self.npmle), ("sensitivity", None if varied is None else varied.reference)):
            records = own if other is None else records_of(other.cohort)
            if not (
                np.array_equal(records.arm, own.arm)
                and np.array_equal(records.event_time[:, -2:], own.event_time[:, -2:])
            ):
                raise OptionError(f"{name} comes from other subjects than the fit, so it cannot go in its report.")
        if varied is not None:
            wanted = (effects.measure, effects.decomposition, self.level, "")
            if (varied.measure, varied.decomposition, varied.level, curves_of(effects).whom) != wanted:
                raise OptionError(
                    "The sensitivity analysis and the report differ in measure, decomposition, level or population."
                )

    def _add(self, section: str, *items: str | list | pd.DataFrame | tuple[str, Figure]) -> None:
        """Paragraphs, lists, tables and (name, figure) pairs."""
        blocks = self.sections.setdefault(section, [])
        for item in items:
            if isinstance(item, pd.DataFrame):
                if "extrapolated" in item and not item["extrapolated"].any():
                    item = item.drop(columns="extrapolated")
                header, rows, numeric = formatted(item)
                blocks.append({"kind": "table", "header": header, "rows": rows, "numeric": numeric})
            elif isinstance(item, tuple):
                name, figure = item
                figure.savefig(buffer := io.BytesIO(), format="png", dpi=130)
                plt.close(figure)
                self.figures[name] = buffer.getvalue()
                encoded = base64.b64encode(buffer.getvalue()).decode()
                blocks.append(
                    {
                        "kind": "figure",
                        "name": name.replace("_", " "),
                        "png": encoded,
                        "width": round(figure.get_figwidth() * 85),
                    }
                )
            else:
                blocks.append({"kind": "list" if isinstance(item, list) else "text", "content": item})

    def _tabulate(self, effects: Effects, names: list[str]) -> pd.DataFrame:
        table = effects.summary(names, level=self.level)
        table.insert(1, "meaning", table["quantity"].map(TITLES))
        if self.fit.method == "bayes" and names[0] in TITLES:
            table["P(effect < 0)"] = effects.probabilities(names)["below"]
        return self._few(table.dropna(axis=1, how="all"))

    def _few(self, table: pd.DataFrame) -> pd.DataFrame:
        times = np.unique(table["time"])
        return table[
            table["time"].isin(times[np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int))])
        ]

    def _results(self) -> None:
        effects = self.effects
        labels = self.fit.cohort.labels
        measure = "risk of" if effects.measure == "risk" else "restricted mean time lost to"
        intervals = f", with {self.level:.0%} intervals" * bool(len(curves_of(effects).sample.values))
        whom = f", {curves_of(effects).whom}" if curves_of(effects).whom else ""
        self._add(
            "Effects",
            f"Each effect is a difference in the {measure} {labels['terminal']}: {labels['treated']} minus "
            f"{labels['control']}{whom}{intervals}. The indirect effect runs through "
            f"{labels['intermediate']}. Direct and indirect add up to the overall effect, which equals the total "
            "effect only without a time-varying confounder.",
            ("effects", effects.plot(level=self.level)),
            self._tabulate(effects, ["TE", "OE", "IDE", "IIE"]),
        )
        self._add(
            "Curves", self._tabulate(effects, ["F(0)", "F(1)", "F(0,0)", "F(1,1)", f"F({effects.decomposition})"])
        )
        others = [name for name in curves_of(effects).contrasts if name not in ("TE", "OE", "IDE", "IIE")]
        self._add("Other estimands", self._tabulate(effects, others))
        if effects.controlled is not None:
            self._add(
                "Other estimands",
                f"HE multiplies the hazard of {labels['intermediate']} by {effects.controlled:g} in both arms.",
            )
        if len(effects.times) > _MOST_TIMES:
            self._add("Effects", f"The tables show {_MOST_TIMES} of the {len(effects.times):,} times.")
        for estimand, (direct, *_) in FAMILIES.items():
            if direct in others and ("confounder" in labels or estimand == "prevalence"):
                self._add("Other estimands", (f"{estimand}_effects", effects.plot(estimand, level=self.level)))

    def _flexible(self, flexible: Posterior) -> None:
        section = "The flexible model"
        assert isinstance(self.fit, Posterior)
        gain = _loo(flexible).elpd_i - _loo(self.fit).elpd_i
        self._add(
            section,
            "This model lets the effects depart smoothly from those above, as far as the data ask. Its leave-one-out "
            f"elpd differs by {float(gain.sum()):+.1f} (SE {float(gain.std()) * np.sqrt(gain.size):.1f}). Where that "
            "is clearly positive and the two disagree, report this one.",
        )
        self._compare(section, "flexible", ["As above", "Flexible"], flexible)
        self._ratios_over_time(section, flexible)

    def _ratios_over_time(self, section: str, fit: Fit) -> None:
        """A figure of the earlier events' hazard ratios, and of those covariates' that an NPMLE lets change."""
        structure = draws_of(fit).hazards.structure
        changing = [term.parent for term in structure.terms if isinstance(term, Change)]
        terms = [term for term in structure.terms if isinstance(term, StateTerm) and not isinstance(term, Duration)]
        if keys := [term.key for term in changing or terms if term.predictor.is_hazard]:
            self._add(section, ("hazard_ratios", fit.plot_hazard_ratios(keys, level=self.level)))

    def _cohort(self) -> None:
        check = Check([], self.fit.cohort)
        self._add("Cohort", headline(self.fit.cohort) + ".", ("cohort", check.plot()))
        for title, body in sections_of(check)[1:]:  # the first is of problems, and a cohort has none
            self._add("Cohort", f"{title}:", body)
        self._add("Assumptions", methods.assumptions(self.fit))

    def _model(self) -> None:
        fit = self.fit
        self._add("Model", description(fit) + ".", *flagged_terms(fit))
        if isinstance(fit, Posterior) and (priors := fit.priors) is not None:
            listed = [
                f"Frailty: {fit.frailty}",
                f"Covariates (log hazard ratio for a binary contrast or two standard deviations): {priors.covariate}",
                f"Earlier events (log hazard ratio): {priors.state}",
                *(f"{name}: {prior}" for name, prior in priors.terms.items()),
                f"Log baseline hazard: level {priors.level}, slope in log time {priors.slope}, "
                f"random walk scale {priors.walk}",
            ]
            if records_of(fit.cohort).profiles:
                listed.append(f"Model of the missing covariates: intercepts {LOGIT_INTERCEPT}, slopes {LOGIT_SLOPE}")
            if records_of(fit.cohort).centres:
                listed.append(f"Centres: scale {priors.centre}, slope on the treated share {priors.covariate}")
            if fit.flexible:
                listed.append(f"The typical size of each departure from constant hazard ratios: {priors.departure}")
            self._add("Model", "The priors:", listed)
        if law_of(fit.frailty).free:
            self._add(
                "Model",
                "The frailty scale, and the hazard ratio of a frail to a robust patient:",
                labelled(fit.cohort, fit.frailty_scale(level=self.level)),
            )
            if isinstance(fit, Posterior):
                self._add("Model", ("frailty", fit.plot_frailty()))
        ratios = fit.coefficients(level=self.level, hazard_ratios=True).drop(columns="sd_log")
        structure = draws_of(fit).hazards.structure
        averaged = ", averaged over the events" * bool(structure.flexibility.kinds)
        self._add("Model", f"Hazard ratios{averaged}:", labelled(fit.cohort, ratios))
        if structure.flexibility.kinds or structure.changes:
            self._ratios_over_time("Model", fit)

    def _checks(self) -> None:
        fit = self.fit
        if isinstance(fit, Posterior):
            check = fit.predictive_check()
            if not check.passed:
                self.check_problems.append(
                    "The posterior predictive check failed: the model does not reproduce the observed curves. "
                    "Try more pieces, or flexible=True."
                )
            self._add(
                "Checks", repr(fit.diagnostics), ("predictive_check", check.plot()), ("baselines", fit.plot_baselines())
            )
            loo = _loo(fit)
            unreliable = int((loo.pareto_k > 0.7).sum())
            self._add(
                "Checks",
                f"Leave-one-out elpd {loo.elpd:.1f} (SE {loo.se:.1f}); {loo.p:.1f} effective parameters; "
                f"{unreliable} subjects with Pareto k above 0.7.",
            )
        elif isinstance(fit, NPMLE):
            self._add(
                "Checks",
                " ".join(fit.problems)
                or "The estimate converged" + ", as did every bootstrap resample." * (len(draws_of(fit).hazards) > 1),
            )
            if fit.frailty.family == "none":
                self._add("Checks", "Schoenfeld tests of proportional hazards:", labelled(fit.cohort, fit.schoenfeld()))

    def _markov(self) -> None:
        fit = self.fit
        if isinstance(fit, Posterior):
            if len(checks := fit.assumption_checks()):
                checks["changes_with"] = [worded(name, fit.cohort.labels) for name in checks["changes_with"]]
                words = f"The evidence that an effect changes. A Bayes factor above {CLEAR_FAILURE} fails the check."
                self._add("Checks", words, labelled(fit.cohort, checks))
            return
        if fit.semi_markov is not None:
            return
        if records_of(fit.cohort).windows:
            self._add("Checks", "The tests of the Markov assumption need exact times. A Bayesian fit checks it.")
            return
        try:
            table = markov_test(fit.cohort)
        except DataError as error:
            self._add("Checks", str(error))
            return
        text = "Tests of the Markov assumption, in Cox models without a frailty."
        if table["p_value"].min() < 0.01:
            text += (
                " They reject it. A frailty can explain that; otherwise compare with a fit that has semi_markov set."
            )
        self._add("Checks", text, labelled(fit.cohort, table))

    def _sensitivity(self, result: Sensitivity) -> None:
        section = "Sensitivity analysis"
        self._add(section, "The envelope of the intervals over all scenarios:", self._few(result.envelope(_MAIN)))
        self._add(section, ("sensitivity_forest", result.plot_forest()), ("sensitivity_bands", result.plot_bands()))
        for group, names in grids_of(result).items():
            self._add(
                section,
                (
                    f"sensitivity_{group}",
                    (result.plot_tipping if len(names) == 1 else result.plot_contour)(group=group),
                ),
            )
        if grids_of(result):
            points = result.tipping_points(["IDE", "IIE"])
            self._add(
                section, points.loc[points["time"] == result.times[-1], ["quantity", "time", "held", "statement"]]
            )
        if has_priors(result):
            self._add(section, ("sensitivity_priors", result.plot_priors()))
        scenarios = result.scenarios[
            ["scenario", "method", "pareto_k", "ess", "r_hat", "divergences", "alpha0", "alpha1"]
        ]
        scenarios = scenarios.assign(ess=scenarios["ess"].round())
        if has_loo(result):
            scenarios = scenarios.merge(result.loo()[["scenario", "elpd_difference", "difference_se"]])
        power = result.power_scaling()
        self._add(
            section,
            scenarios,
            "Power-scaling sensitivity (above 0.05 is notable):",
            self._few(power[power["quantity"].isin(_MAIN)]),
        )

    def _compare(self, section: str, key: str, names: list[str], other: Fit) -> None:
        fits = dict(zip(names, (self.fit, other), strict=True))
        both = [self.effects, other.effects(self.effects.times, **self.options)]
        comparison = self.comparisons[key] = Comparison(fits, dict(zip(names, both, strict=True)))
        table = self._few(comparison.summary(_MAIN, level=self.level).drop(columns="mcse"))
        self._add(section, description(other) + ".", (key, comparison.plot(level=self.level)), table)

    def html(self, title: str | None = None, specification: str | None = None) -> str:
        """The page. ``specification`` is the text of the file that asked for the analysis."""
        fit = self.fit
        labels = self.fit.cohort.labels
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True
        )
        return environment.get_template("report.html").render(
            title=title or "{treated} against {control}: {terminal}, mediated by {intermediate}".format_map(labels),
            problems=self.problems + self.check_problems,
            sections=self.sections
            | {"Methods": [{"kind": "text", "content": methods.methods_paragraph(fit, self.effects, self.level)}]},
            seed=fit.seed,
            fingerprint=records_of(fit.cohort).fingerprint(),
            versions=", ".join(f"{name} {version}" for name, version in fit.versions.items()),
            settings="\n".join(
                f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in fit.settings.items()
            ),
            specification=specification,
        )
