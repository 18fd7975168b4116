"""Which pairs of a cohort's arms a user asks to compare, and tables that hold several."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ..arms import Pair, all_pairs
from ..errors import OptionError, listing, suggestion
from .cohort import Cohort, arm_levels_of
from .columns.treatment import find_arm

type PairsLike = str | Sequence[Sequence[Any]]
""""reference" for each arm against the first, "all", or a list of (treated, control)."""
PAIR_OPTIONS = ("treated", "control", "pairs")
PAIR_COLUMNS = ["treated", "control"]


def pair_of(cohort: Cohort, treated: Any, control: Any) -> Pair:
    """The control is the reference unless it is named. Either arm may be left out where only one is possible."""
    arms = range(len(cohort.arms))
    chosen = None if treated is None else arm_of(cohort, "treated", treated)
    against = 1 if chosen == 0 and len(arms) == 2 else 0
    if control is not None:
        against = arm_of(cohort, "control", control)
    if chosen is None and len(arms) > 2:
        others = [name for arm, name in enumerate(cohort.arms) if arm != against]
        raise OptionError(
            f"This cohort has {len(arms)} arms, so say which to set against {cohort.arms[against]!r}: set treated= to "
            f"one of {listing(others)}. A fit's contrasts() has several pairs at once."
        )
    if chosen == against:
        raise OptionError(f"treated and control are both the arm {cohort.arms[against]!r}. Name another as control=.")
    return Pair(against, 1 - against if chosen is None else chosen)


def arm_of(cohort: Cohort, argument: str, given: Any) -> int:
    """The number of the arm that an argument names."""
    if (arm := find_arm(given, cohort.arms, arm_levels_of(cohort))) is None:
        raise OptionError(
            f"{argument} is {given!r}, which is not an arm of this cohort. {suggestion(given, cohort.arms)}"
        )
    return arm


def pairs_of(cohort: Cohort, pairs: PairsLike) -> list[Pair]:
    """The argument ``pairs``, checked."""
    every = all_pairs(len(cohort.arms))
    if isinstance(pairs, str) and pairs in ("reference", "all"):
        return [pair for pair in every if pairs == "all" or pair.control == 0]
    listed = isinstance(pairs, list | tuple) and all(isinstance(two, list | tuple) and len(two) == 2 for two in pairs)
    if not listed or not pairs:
        raise OptionError(f"pairs must be 'reference', 'all', or a list of (treated, control) arms; got {pairs!r}.")
    return list(dict.fromkeys(two if isinstance(two, Pair) else pair_of(cohort, *two) for two in pairs))


def split_pairs(cohort: Cohort, options: Mapping[str, Any]) -> tuple[list[Pair], dict[str, Any]]:
    """The pairs that options ask for, which are by default each arm against the reference, and the other options."""
    treated, control, pairs = map(options.get, PAIR_OPTIONS)
    others = {key: value for key, value in options.items() if key not in PAIR_OPTIONS}
    if treated is None and control is None:
        return pairs_of(cohort, "reference" if pairs is None else pairs), others
    if pairs is not None:
        raise OptionError("Give pairs, or treated and control, not both.")
    if treated is not None:
        return [pair_of(cohort, treated, control)], others
    against = arm_of(cohort, "control", control)
    return [Pair(against, arm) for arm in range(len(cohort.arms)) if arm != against], others


def pair_names(cohort: Cohort, pair: Pair) -> dict[str, str]:
    """The names of the treated and the control arm, under those two words."""
    return {"treated": cohort.arms[pair.treated], "control": cohort.arms[pair.control]}


def pair_title(cohort: Cohort, pair: Pair) -> str:
    return "{treated} against {control}".format_map(pair_names(cohort, pair))


def for_pair(cohort: Cohort, pair: Pair) -> str:
    """Words to end a phrase with, unless the pair goes without saying."""
    return "" if goes_without_saying(cohort, [pair]) else f" for {pair_title(cohort, pair)}"


def stacked(cohort: Cohort, tables: Mapping[Pair, pd.DataFrame]) -> pd.DataFrame:
    """Each pair's table in turn, after the columns ``treated`` and ``control``."""
    named = [table.assign(**pair_names(cohort, pair))[[*PAIR_COLUMNS, *table]] for pair, table in tables.items()]
    return pd.concat(named, ignore_index=True)


def stacked_if_needed(cohort: Cohort, tables: Mapping[Pair, pd.DataFrame]) -> pd.DataFrame:
    """The same, but without those columns if they go without saying."""
    table = stacked(cohort, tables)
    return table.drop(columns=PAIR_COLUMNS) if goes_without_saying(cohort, list(tables)) else table


def pair_columns(table: pd.DataFrame) -> list[str]:
    """Those two columns, if a table has them."""
    return [name for name in PAIR_COLUMNS if name in table]


def goes_without_saying(cohort: Cohort, pairs: Sequence[Pair]) -> bool:
    """Whether the pairs are just the treated and the control arm of a cohort that has no other."""
    return len(cohort.arms) == 2 and list(pairs) == all_pairs(2)
