"""The report's section on effect modification."""

from typing import Any

import pandas as pd

from ..arms import Pair
from ..data.pairs import pair_names
from ..results.effects import MAIN
from ..results.fit import Fit
from ..results.modification import SCALES, Modification, can_test, findings, held_as, modifiers_in
from .headings import in_units
from .page import Folded, Item, at_few_times


def modification_for(fit: Fit, pair: Pair, times: Any, arguments: dict[str, Any]) -> Modification:
    given = {key: value for key, value in arguments.items() if value is not None}
    return fit.modification(times, **pair_names(fit.cohort, pair) | given)


def modification_tables(result: Modification, level: float) -> dict[str, pd.DataFrame]:
    tables = {"modification": result.summary(level=level), "modification_differences": result.differences(level=level)}
    return tables | ({"modification_heterogeneity": result.heterogeneity(None)} if can_test(result) else {})


def modification_items(result: Modification, measure: str, level: float) -> list[Item]:
    """A forest plot unless its one covariate is a number, and a curve along each number."""
    numbers = [modifier.name for modifier in modifiers_in(result) if modifier.is_curve]
    items: list[Item] = [
        f"The effects by baseline covariates, {held_as(result)}. They show for whom the treatment works, and not what "
        f"would happen if a covariate were changed. {SCALES}",
        *([statements] if (statements := findings(result)) else []),
    ]
    if len(modifiers_in(result)) > 1 or not numbers:
        items.append(("modification", result.plot(level=level)))
    items += [(f"modification_curve_{n}", result.plot(by=name, level=level)) for n, name in enumerate(numbers, 1)]
    tables = {
        "The effects at each level": in_units(result.summary(MAIN, level=level).drop(columns="mcse"), measure),
        "Each level minus the first": in_units(result.differences(MAIN, level=level).drop(columns="mcse"), measure),
        "The effects as ratios": result.ratios(MAIN, level=level).drop(columns=["sd_log", "mcse_log"]),
    }
    return items + [
        Folded(title, [at_few_times(table, 3).dropna(axis=1, how="all")]) for title, table in tables.items()
    ]
