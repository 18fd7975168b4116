"""The arrays that the likelihood kernel reads. ``packing`` fills them.

A *history* is one of a subject's candidate histories. A *unit* is a whole history or, with delayed entry and a
frailty, also the part of it before entry. A *loading set* gathers the events that have one frailty loading.
A *pattern* is a distinct design row. An episode has two: one of the terms that depend on its state alone, and one of
the rest. A *boundary* is the start or the stop of an episode.
The *coefficients* are each arm's terms, then any terms of the covariates' model and of the models of selection, any
loadings, any (event, centre) effects, and each arm's departures. The kernel follows them, and the log rates, with any
that ``Sums`` derives from them.
"""

from typing import NamedTuple

from ..compiling.packed import Count, Indices, Integers, Real, Reals

NORMAL, GAMMA, TWO_POINT, NORMAL_LAPLACE = range(4)


class Sums(NamedTuple):
    """Further log rates and coefficients, each a weighted sum of the given ones.

    ``target`` and ``source`` are places in the ``rates`` log rates followed by the ``coefficients`` coefficients.
    """

    rates: Count
    coefficients: Count
    target: Indices
    starts: Indices
    source: Indices
    weight: Reals


class Columns(NamedTuple):
    """Where each run of columns starts, over which a baseline accumulates, and the columns' widths."""

    starts: Indices
    widths: Reals


class Sources(NamedTuple):
    """Where each block's sources start. They come in runs that hold one for each of its patterns."""

    starts: Indices
    source: Indices


class Patterns(NamedTuple):
    """Blocks of patterns. A block's predictors are the sum of three parts.

    Attributes:
        is_risk: Whether a block's exponentials are needed.
        values: Its columns one after another, each of which multiplies the coefficient ``term``.
        offsets: Coefficients that are added as they are: the effects of centres, and of bands of duration.
        links: Patterns of earlier blocks, whose predictors are added.
    """

    starts: Indices
    is_risk: Indices
    term_starts: Indices
    term: Indices
    value_starts: Indices
    values: Reals
    offsets: Sources
    links: Sources


SCORES = 2
"""How many entries each level of a logit has in ``first_pattern`` and in ``score``."""


class Logits(NamedTuple):
    """The levels of the covariates that have gaps, covariate by covariate. A *cell* is a level at a pattern.

    A cell's log odds are its level's ``intercept`` coefficient, plus each ``score`` times the predictor of a pattern
    that is counted from ``first_pattern``. ``cell`` is a flat (covariate, history) matrix.
    """

    level_starts: Indices
    cell_starts: Indices
    first_pattern: Indices
    intercept: Indices
    score: Reals
    cell: Indices


class Censorings(NamedTuple):
    """For each history, if covariates are missing: whether it is censored, and its exposure to that at its pattern."""

    pattern: Indices
    censored: Reals
    exposure: Reals


class Runs(NamedTuple):
    """Where each run of rows starts that share a column of a baseline, the pattern of a state, and a sign."""

    starts: Indices
    column: Indices
    state: Indices
    sign: Reals


class Boundaries(NamedTuple):
    """Each adds sign x (the baseline before its column + offset x the column's rate) x both its risks to a slot."""

    runs: Runs
    slot: Indices
    pattern: Indices
    offset: Reals


class Events(NamedTuple):
    """The events that were seen."""

    runs: Runs
    history: Indices
    pattern: Indices


class VisitRows(NamedTuple):
    """The visits that were seen. The pattern of level k lies k - 1 strides on from ``pattern``."""

    levels: Count
    history: Indices
    pattern: Indices
    stride: Indices
    outcome: Indices


class Units(NamedTuple):
    """Units in groups that share an arm and a sign, which is -1 for the parts before entry: those divide.

    A group's slots are a (loading set, unit) matrix. ``load`` is the sum of the loadings of a unit's events.
    """

    starts: Indices
    arm: Indices
    sign: Reals
    history: Indices
    load: Reals


class Mixing(NamedTuple):
    """The frailty's family, and each loading set's loading. ``table`` is empty unless ``frailty_table`` applies."""

    family: Count
    prevalence: Real
    loading: Reals
    table: Reals


class Hidden(NamedTuple):
    """What is needed where a loading is a parameter, or is on treatment or censoring. Otherwise its arrays are empty.

    Attributes:
        loading_term: The coefficient that is each loading set's loading, or -1 if that is fixed.
        censoring: The loading set whose loading multiplies t and not U, or -1.
        events: How many happened in each slot.
        propensity: The pattern of each unit's log odds of treatment, if that is modelled.
        treatment: The fixed loading on treatment.
        treatment_term: The coefficient that it is instead, or -1.
    """

    loading_term: Integers
    censoring: Count
    events: Reals
    propensity: Indices
    treatment: Real
    treatment_term: Count


class Scales(NamedTuple):
    """For each arm, its place among the free frailty scales (-1 if it has none), and its fixed scale."""

    free: Integers
    fixed: Reals


class HistoryWeights(NamedTuple):
    """Where each subject's histories start, the subjects who have more than one, and the histories' weights."""

    starts: Indices
    uncertain: Indices
    log_weight: Reals


class Layout(NamedTuple):
    """One cohort, on one grid, under one frailty."""

    sums: Sums
    grid: Columns
    design: Patterns
    logits: Logits
    censorings: Censorings
    boundaries: Boundaries
    events: Events
    visits: VisitRows
    units: Units
    mixing: Mixing
    hidden: Hidden
    scales: Scales
    histories: HistoryWeights
