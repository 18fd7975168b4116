"""A cohort's arms, which are numbered from the reference on, and the pairs of them that are compared."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

from . import limits

_OF_TWO = ("control", "treated")
_OF_MANY = tuple(f"arm {arm}" for arm in range(limits.ARMS))
LABEL_KEYS = (*_OF_TWO, *_OF_MANY)
"""Every key under which a cohort's labels may name an arm."""


class Pair(NamedTuple):
    """Two arms, in the order of the curves F(0) and F(1)."""

    control: int
    treated: int

    @classmethod
    def holding(cls, arm: int, count: int) -> "Pair":
        """One of the fewest pairs that cover ``count`` arms. The last of an odd number is paired with itself."""
        first = arm - arm % 2
        return cls(first, min(first + 1, count - 1))


FIRST_PAIR = Pair(0, 1)


def all_pairs(count: int) -> list[Pair]:
    """Each arm against each earlier one, with those against the reference first."""
    return [Pair(*arms) for arms in itertools.combinations(range(count), 2)]


def label_keys(count: int) -> tuple[str, ...]:
    """The keys under which the labels of a cohort with so many arms name them."""
    return _OF_TWO if count == 2 else _OF_MANY[:count]


def arm_names(labels: Mapping[str, str]) -> list[str]:
    """What each arm is called, by a cohort's labels."""
    return [labels[key] for key in LABEL_KEYS if key in labels]


def without_arms(labels: Mapping[str, str]) -> dict[str, str]:
    """The labels of the events."""
    return {key: label for key, label in labels.items() if key not in LABEL_KEYS}


def pair_labels(labels: Mapping[str, str], pair: Pair) -> dict[str, str]:
    """The labels as they would be if the cohort had only these two arms."""
    names = arm_names(labels)
    return {key: names[arm] for key, arm in zip(_OF_TWO, pair, strict=True)} | without_arms(labels)


def every_arm(count: int) -> str:
    """Words for all the arms together."""
    return "both arms" if count == 2 else "all arms"
