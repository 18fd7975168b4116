"""The centres at which subjects were treated."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ... import limits
from ...arms import all_pairs
from ...errors import label_of, listing
from ..columns.missing_codes import is_missing_word
from ..columns.sheet import Sheet, declaration, levels_of

_LEAST_WITHIN = 0.1
"""With less of the treatment's variance within centres than this, the centre all but decides it."""


@dataclass(frozen=True, eq=False)
class Centres:
    """The centres' ``codes``, and their ``names`` for output. ``place`` and ``arm`` are each subject's."""

    codes: list[str]
    names: list[str]
    place: np.ndarray
    arm: np.ndarray

    def __len__(self) -> int:
        return len(self.names)

    @functools.cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.place)

    @property
    def weight(self) -> np.ndarray:
        """Each centre's share of the subjects."""
        return self.sizes / len(self.place)

    @functools.cached_property
    def shares(self) -> np.ndarray:
        """(centre, arm): each arm's share of a centre's subjects."""
        return np.transpose(
            [np.bincount(self.place, self.arm == arm) / self.sizes for arm in range(self.arm.max() + 1)]
        )

    @property
    def excess_shares(self) -> np.ndarray:
        """The same for each arm but the reference, less its share of the cohort."""
        return (self.shares - np.bincount(self.arm) / len(self.arm))[:, 1:]

    @property
    def column(self) -> np.ndarray:
        """Each subject's code, as a number if all the codes are numbers."""
        numbers = pd.to_numeric(pd.Series(self.codes), errors="coerce")
        return np.array(numbers if list(map(label_of, numbers)) == self.codes else self.codes)[self.place]

    def select(self, subjects: np.ndarray) -> "Centres | None":
        """The centres of some subjects; None if they all have the same."""
        used, place = np.unique(self.place[subjects], return_inverse=True)
        if len(used) < 2:
            return None
        return Centres(
            [self.codes[centre] for centre in used], [self.names[centre] for centre in used], place, self.arm[subjects]
        )

    def problems(self, arms: Sequence[str]) -> list[str]:
        """A sentence if some of the named arms can hardly be compared within centres."""
        within = self._information_within()
        if min(within) >= _LEAST_WITHIN:
            return []
        pairs = zip(all_pairs(len(arms)), within, strict=True)
        confounded = [
            f"{arms[treated]!r} and {arms[control]!r}" for (control, treated), share in pairs if share < _LEAST_WITHIN
        ]
        choice = "the treatment" if len(arms) == 2 else f"between {', and between '.join(confounded)}"
        return [
            f"The centre all but decides {choice}: {(self.shares == 1).sum():,} of {len(self):,} centres use "
            f"one arm only, and {min(within):.0%} of the treatment's variance lies within centres. The data cannot "
            "tell the treatment's effect from that of the centres which use it, so the effects rest on assumptions. "
            "Leaving centre out hides this and does not mend it."
        ]

    def _information_within(self) -> list[float]:
        """For each pair of arms, the efficiency of their contrast in a linear model with a term for each centre."""
        overall = self.weight @ self.shares
        within = np.diag(overall) - (self.shares.T * self.weight) @ self.shares
        variance = np.linalg.inv(within + 1 / len(overall) + 1e-12 * np.eye(len(overall)))
        return [
            (1 / overall[a] + 1 / overall[b]) / (variance[a, a] + variance[b, b] - 2 * variance[a, b])
            for a, b in all_pairs(len(overall))
        ]


def check_centres(sheet: Sheet, name: str) -> None:
    """Refuse a blank centre, or drop its row if asked to."""
    if (column := sheet.column(name, identifies=True)) is not None:
        repair = "Fill it in, give those subjects a centre of their own such as 'other'"
        sheet.require(name, column.isna().to_numpy(), f"The centre ({name!r})", repair)


def read_centres(sheet: Sheet, name: str, arm: np.ndarray) -> Centres | None:
    """The kept subjects' centres, under their value labels if those tell them apart."""
    column = sheet.column(name, identifies=True)
    assert column is not None
    cells = column[sheet.keep]
    if not 2 <= (count := cells.nunique()) <= limits.CENTRES:
        repair = "Leave centre out." if count < 2 else "Is it the subjects' id? If not, merge the smallest centres."
        sheet.report(f"The centre ({name!r}) needs from 2 to {limits.CENTRES:,} values, and has {count:,}. {repair}")
        return None
    codes = levels_of(sheet, name, cells)
    place = pd.Index(codes).get_indexer(cells.astype(object).map(label_of))
    labelled = [sheet.labels(name).label(code) or code for code in codes]
    if unknown := [code for code, label in zip(codes, labelled, strict=True) if is_missing_word(label)]:
        sheet.tell(f"In {name!r}, {listing(unknown)} is taken as a centre. {declaration(name, unknown)}")
    return Centres(codes, labelled if len(set(labelled)) == len(codes) else codes, place, arm[sheet.keep])
