"""The estimand, by the five attributes of the ICH E9 (R1) addendum."""

import pandas as pd

from ..data.cohort import records_of
from ..data.pairs import pair_title
from ..identification.outcomes import AFTER, ANY, EITHER, WITHOUT
from ..measures import MEASURES
from ..results.contrasts import Contrasts, effects_by_pair
from ..results.effects import Effects, curves_of, measured
from ..results.outcomes import outcome_label
from .methods import source_arm
from .page import MOST_TIMES, Item

_WITH_TERMINAL = {
    EITHER: "It is part of the endpoint (composite strategy).",
    ANY: "It is part of the endpoint (composite strategy).",
    AFTER: "If it comes first it is a competing event, which rules the endpoint out.",
}
_ENDS = "It is a competing event: only what happens before it counts (while-alive strategy)."
_WITH_INTERMEDIATE = {
    WITHOUT: "It is a competing event, which rules the endpoint out.",
    AFTER: "The endpoint requires it (composite strategy).",
    EITHER: "It is part of the endpoint (composite strategy).",
    ANY: "It is part of the endpoint (composite strategy).",
    "intermediate": "It is the endpoint.",
}
_AS_IT_COMES = "The total effect lets it happen as it would under each arm (treatment policy strategy)."


def estimand_items(contrasts: Contrasts) -> list[Item]:
    """A sentence and the table."""
    effects, *_ = effects_by_pair(contrasts).values()
    compared = "; ".join(pair_title(effects.cohort, pair) for pair in effects_by_pair(contrasts))
    rows = [
        ("Population", _population(effects)),
        ("Treatments", f"{compared}, each given to everyone at the time origin."),
        ("Endpoint", f"The time from the origin to {outcome_label(effects.cohort, effects.outcome)}."),
        *_intercurrent_events(effects, source_arm(contrasts)),
        ("Population-level summary", _summary(effects)),
    ]
    words = (
        "The estimand, by the attributes of ICH E9 (R1). Censoring is no intercurrent event: it makes data missing, "
        "and is covered by the assumptions."
    )
    return [words, pd.DataFrame(rows, columns=["attribute", "in this analysis"])]


def _population(effects: Effects) -> str:
    cohort = effects.cohort
    if whom := curves_of(effects).whom:
        return f"Effects are reported {whom}. The model was fitted to {len(cohort):,} subjects."
    origin = ", as they were at the time origin, before any late entry" if records_of(cohort).entry.any() else ""
    return f"Patients like the {len(cohort):,} subjects of all the arms together{origin}."


def _intercurrent_events(effects: Effects, source: str) -> list[tuple[str, str]]:
    labels = effects.cohort.labels
    mediator = [
        _WITH_INTERMEDIATE.get(effects.outcome, _AS_IT_COMES),
        f"The direct effect holds its hazard at that under {source}, and the indirect effect changes that hazard alone "
        "(hypothetical strategies, by a randomized intervention).",
    ]
    if effects.controlled is not None:
        mediator.append(f"HE multiplies its hazard by {effects.controlled:g} in both arms (hypothetical strategy).")
    strategies = {labels["intermediate"]: " ".join(mediator)}
    for name in records_of(effects.cohort).graph.names[:-2]:
        is_counted = effects.outcome in (name, "confounder", ANY)
        strategies[labels[name]] = (
            "It counts as the endpoint."
            if is_counted
            else "The total, direct and indirect effects do not intervene on it (treatment policy strategy)."
        )
    if effects.outcome not in ("terminal", WITHOUT):
        strategies[labels["terminal"]] = _WITH_TERMINAL.get(effects.outcome, _ENDS)
    return [(f"Intercurrent event: {label}", strategy) for label, strategy in strategies.items()]


def _summary(effects: Effects) -> str:
    times = effects.times
    listed = " and ".join(", ".join(f"{time:g}" for time in times).rsplit(", ", 1))
    if len(times) > MOST_TIMES:
        listed = f"{times[0]:g} to {times[-1]:g}"
    unit = effects.cohort.time_unit
    when = f"{listed} {unit}" if unit else f"time {listed}"
    until = "up to" if MEASURES[effects.measure].integrated else "by"
    return f"The difference in the marginal {measured(effects)} {until} {when}, standardised to the population."
