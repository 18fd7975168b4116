"""Cox's partial likelihood over the bins, with Breslow's ties.

That is the estimating equation of a discrete hazard which is a baseline times a risk, however many events are tied.
The NPMLE's kernel always finds the information too, which with hundreds of columns is what takes the time. A fold's
refit needs only the score.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from .bins import Spells

_NOBODY = 1e-120
_LARGEST_LOG_RISK = 100.0


def relative_risk(predictor: np.ndarray) -> np.ndarray:
    return np.exp(predictor.clip(-_LARGEST_LOG_RISK, _LARGEST_LOG_RISK))


@dataclass(frozen=True, eq=False)
class Stratum:
    """Some spells, with a row of the ``design`` for each. Only those that are ``used`` count."""

    spells: Spells
    design: np.ndarray
    used: np.ndarray
    bins: int

    @functools.cached_property
    def events(self) -> np.ndarray:
        """In each bin."""
        return np.bincount(self.spells.stop - 1, self.used & self.spells.ends_in_jump, self.bins)

    @functools.cached_property
    def size(self) -> np.ndarray:
        """How many are at risk in each bin."""
        return self._at_risk(1.0 * self.used)

    def exposure(self, slopes: np.ndarray) -> np.ndarray:
        """The sum of their risks."""
        return self._at_risk(self._risk(slopes)).clip(0) * (self.size > 0)

    @functools.cached_property
    def _edges(self) -> sparse.csr_array:
        """(bin, spell): 1 in its last bin, and -1 in the bin before its first."""
        count = len(self.design)
        places = (np.r_[self.spells.stop, self.spells.first], np.tile(np.arange(count), 2))
        return sparse.csr_array((np.repeat([1.0, -1.0], count), places), (self.bins + 1, count))[1:]

    def _risk(self, slopes: np.ndarray) -> np.ndarray:
        return self.used * relative_risk(self.design @ slopes)

    def _at_risk(self, values: np.ndarray) -> np.ndarray:
        """Summed from the end, since the highest risks leave first and would swamp the rest."""
        return np.cumsum((self._edges @ values)[::-1], axis=0)[::-1]

    def _expected(self, risk: np.ndarray) -> np.ndarray:
        """Each spell's events, under Breslow's baseline."""
        cumulative = np.r_[0, np.cumsum(self.events / self._at_risk(risk).clip(_NOBODY))]
        return risk * (cumulative[self.spells.stop] - cumulative[self.spells.first])

    def score(self, slopes: np.ndarray) -> np.ndarray:
        return ((self.used & self.spells.ends_in_jump) - self._expected(self._risk(slopes))) @ self.design

    def information(self, slopes: np.ndarray) -> np.ndarray:
        risk = self._risk(slopes)
        mean = self._at_risk(risk[:, None] * self.design) / self._at_risk(risk).clip(_NOBODY)[:, None]
        weighted = np.sqrt(self._expected(risk))[:, None] * self.design
        return weighted.T @ weighted - (mean.T * self.events) @ mean


class Stratified(NamedTuple):
    """Strata with coefficients of their own."""

    strata: list[Stratum]

    def score(self, coefficient: np.ndarray) -> np.ndarray:
        return np.concatenate(list(map(Stratum.score, self.strata, coefficient)))

    def information(self, coefficient: np.ndarray) -> np.ndarray:
        return linalg.block_diag(*map(Stratum.information, self.strata, coefficient))

    def among(self, subjects: np.ndarray) -> "Stratified":
        """With only the spells of the subjects who are marked."""
        return Stratified(
            [Stratum(one.spells, one.design, subjects[one.spells.subject], one.bins) for one in self.strata]
        )
