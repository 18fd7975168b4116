"""The pairs of options that are refused, because they have no sound meaning or no implementation.

Every other pair works. docs/combinations.md is made from this table.
"""

from enum import Enum

from .errors import OptionError


class Refused(Enum):
    """One option, the other, and the reason with what to do instead."""

    PREVALENCE_DURATION = (
        "The prevalence draw",
        "an effect of time since the intermediate event",
        "a prevalence does not say when that event happened. Leave out SemiMarkov's cuts, or 'duration' in flexible.",
    )
    PREVALENCE_ADAPTIVE = (
        "The prevalence draw",
        "model='adaptive'",
        "the time since the intermediate event matters in it. In its place, list its other parts in flexible.",
    )
    PREVALENCE_VISITS = (
        "The prevalence draw",
        "a confounder measured at visits",
        "it has no implementation. Use the interventional effects.",
    )
    PREVALENCE_OUTCOME = (
        "The prevalence draw",
        "an outcome that needs the time of the intermediate event",
        "it draws a state afresh at each moment, so nobody has such a time.",
    )
    ANY_EVENT_VISITS = (
        "outcome='any_event'",
        "a confounder measured at visits",
        "that is no event. Use 'intermediate_or_terminal', or see states().",
    )
    DEPARTURES_SEMI_MARKOV = (
        "model='adaptive', or a change over time in flexible,",
        "semi_markov",
        "it holds those departures already. Keep one.",
    )
    CONFOUNDERS_VISITS = (
        "Naming several confounders",
        "Visits",
        "give the Visits alone, with no name.",
    )
    WINDOW_TERMINAL = (
        "Any of after, schedule, bounds and placeholders",
        "the terminal event",
        "its time is the end of follow-up. If its times are rounded, set resolution.",
    )
    ENTRY_VISITS = (
        "Delayed entry",
        "a confounder that varies at time 0",
        "late entrants are survivors, so they misrepresent its starting levels. Make the level at time 0 a baseline"
        " covariate.",
    )
    GAPS_ENTRY = (
        "A missing covariate under missing='model'",
        "delayed entry",
        "late entrants are survivors, so they misrepresent the covariates' distribution. Set missing='drop', or "
        "impute them.",
    )
    GAPS_INTERVAL = (
        "missing='model'",
        "a blank in an interval",
        "fill it in, or use Cohort.",
    )
    LOADING_NO_CONFOUNDER = (
        "A frailty loading on the confounder",
        "a confounder measured at visits, or none",
        "there is no hazard for it to act on. Leave it out.",
    )
    SELECTION_GAMMA = (
        "A loading on treatment or censoring",
        "a gamma frailty",
        "its shape differs between the arms. Use the family 'normal' or 'two_point'.",
    )
    SELECTION_ENTRY = (
        "A loading on treatment or censoring",
        "delayed entry",
        "late entrants are survivors, so they misrepresent who is treated and lost. Leave it out.",
    )
    TREATMENT_ARMS = (
        "A loading on treatment",
        "more than two arms",
        "one number cannot say which arms the frail are given. Leave it out, or make a cohort of two arms with "
        "treated= and control=.",
    )
    REPLICATES_SELECTION = (
        "A predictive check",
        "a loading on treatment or censoring",
        "the observed curves are then confounded, or informatively censored. Check the same model without it.",
    )
    ARM_SUBGROUP_TREATMENT = (
        "A subgroup that is defined by the arm",
        "a loading on treatment",
        "its frailties are not the population's. Define it by covariates.",
    )
    CENSORING_DESIGN = (
        "A loading on censoring",
        "a design without censoring=(first, last)",
        "it has no hazard of loss to act on. Give those two times.",
    )
    SPIKE_LAPLACE = (
        "SpikeAndSlab",
        "sampler='laplace'",
        "that cannot weigh two models. Use sampler='nuts'.",
    )
    SPIKE_OTHER = (
        "SpikeAndSlab",
        "any parameter but the frailty's scale",
        "use a continuous prior.",
    )
    PRIORS_OWN_MODEL = (
        "Whatever needs the priors, such as a sensitivity analysis,",
        "a model of your own",
        "only you know its priors. Use your PyMC model itself, and set its variants side by side with compare.",
    )
    BANDS_HDI = (
        "A simultaneous band",
        "interval='hdi'",
        "it widens equal-tailed intervals. Leave interval out.",
    )
    NPMLE_GAPS = (
        "The NPMLE, the Markov test or the multiply robust estimator",
        "missing='model'",
        "it needs every covariate. Use the Bayesian fit, or complete cases: missing='drop', or "
        "cohort.complete_cases().",
    )
    NPMLE_WINDOWS = (
        "The NPMLE, the Markov test or the multiply robust estimator",
        "after=, schedule=, early_status='unknown' or an undated event",
        "it needs a time for every event. Use the Bayesian fit, which integrates over the times that are not known.",
    )
    NPMLE_SELECTION = (
        "The NPMLE or the Markov test",
        "a loading on treatment or censoring",
        "use the Bayesian fit.",
    )
    NPMLE_PRIOR = (
        "The NPMLE or the Markov test",
        "a prior on the frailty's scale or on a loading",
        "it uses no prior. Fix that at a number, leave the scale out to estimate it, or use the Bayesian fit.",
    )
    EFRON_FRAILTY = (
        "Efron's rule for ties",
        "a frailty",
        "its likelihood is Breslow's.",
    )
    LAPLACE_FAMILY = (
        "integration='laplace'",
        "a frailty that is not normal",
        "use integration='quadrature'.",
    )
    SCHOENFELD_FRAILTY = (
        "The Schoenfeld test",
        "a frailty",
        "run it on npmle(cohort, bootstrap=0).",
    )
    MARKOV_SHARED = (
        "The Markov test",
        "a frailty scale shared by the arms",
        "it tests each arm alone. Leave shared out.",
    )
    ROBUST_VISITS = (
        "The multiply robust estimator",
        "a confounder measured at visits",
        "use the Bayesian fit.",
    )
    ROBUST_ENTRY = (
        "The multiply robust estimator",
        "delayed entry (entry=)",
        "it has no weights for entering. Use the Bayesian fit, or measure time from a landmark at which everyone is"
        " under observation.",
    )
    ROBUST_PREVALENCE = (
        "The multiply robust estimator",
        "prevalence_draw",
        "use the Bayesian fit or the NPMLE.",
    )
    ROBUST_POPULATION = (
        "The multiply robust estimator",
        "a population other than 'overlap'",
        "only the cohort's own subjects have weights. Use a subgroup, or another estimator.",
    )
    ROBUST_STANDARDISE = (
        "The multiply robust estimator",
        "standardise=True",
        "a subject's residual says nothing of the levels that they do not have. Leave it out, or use another "
        "estimator.",
    )
    ROBUST_ARM_SUBGROUP = (
        "The multiply robust estimator",
        "a subgroup that is defined by the arm",
        "it compares the arms within the subgroup. Define it by covariates, or use another estimator.",
    )
    COEFFICIENTS_ROBUST = (
        "A comparison of coefficients",
        "the multiply robust fit",
        "its models are only a means to the curves. Compare the other fits without it.",
    )
    SENSITIVITY_POPULATION = (
        "A sensitivity analysis",
        "the report of a subgroup or another population",
        "it is of the whole cohort. Leave one of them out.",
    )
    LEVELS_POPULATION = (
        "A table of effects by level",
        "the report of a subgroup or another population",
        "leave one of them out.",
    )
    PLACEBO_POPULATION = (
        "A placebo test",
        "a population other than 'overlap'",
        "leave population out.",
    )
    PLACEBO_OUTCOME = (
        "A made-up intermediate event",
        "an outcome that counts that event",
        "the treatment does act on it. Leave outcome out.",
    )
    PLACEBO_KNOWN = (
        "A made-up treatment",
        "known chances of treatment",
        "the made-up one has others. Leave treatment out.",
    )
    PLACEBO_TREATMENT = (
        "A made-up treatment",
        "a loading on treatment",
        "nothing hidden drives the made-up one. Leave the loading out.",
    )
    STUDY_REGISTRY = (
        "A study of the NPMLE or the multiply robust estimator",
        "the design 'registry'",
        "its cohorts have missing values. Fit it to simulate('registry', ...).complete_cases() yourself, or use "
        "method='bayes'.",
    )

    def message(self, this: str | None = None, other: str | None = None) -> str:
        """The refusal, with either option named more exactly."""
        usual, with_usual, reason = self.value
        return f"{this or usual} is not supported with {other or with_usual}: {reason}"

    def error(self, this: str | None = None, other: str | None = None) -> OptionError:
        return OptionError(self.message(this, other))
