"""The sampler's settings."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from ... import limits
from ...errors import check_choice, check_integer, check_number

DEFAULT_DRAWS = {"nuts": 1250, "laplace": 500}
DEFAULT_TUNE = 300
SHORT_TUNE = 50
DEFAULT_TARGET_ACCEPT = 0.9
BOLD_TARGET_ACCEPT = 0.8
"""Where the posterior is close to normal, this gives steps so long that a draw needs 7 of them in place of 15."""
BOLD_FROM = 2000
"""The subjects from which it is that close, and the draws from which the checks can tell."""
EXTERNAL = "external"
"""Stands for whatever sampler made the draws that ``from_trace`` was given."""


@dataclass(frozen=True)
class Sampler:
    """The arguments of ``fit`` that steer the sampler."""

    sampler: str
    chains: int
    draws: int
    tune: int = DEFAULT_TUNE
    target_accept: float = DEFAULT_TARGET_ACCEPT
    max_depth: int = 10

    def __post_init__(self) -> None:
        chains = check_integer("chains", self.chains, 1, limits.CHAINS)
        counts = {
            "chains": chains,
            "draws": check_integer(f"With {chains} chains, draws", self.draws, 10, limits.DRAWS // chains),
            "tune": check_integer("tune", self.tune, 10, limits.DRAWS // chains),
            "max_depth": check_integer("max_depth", self.max_depth, 1, 15),
        }
        check_number("target_accept", self.target_accept, 0, 1)
        for name, count in counts.items():
            object.__setattr__(self, name, count)

    @classmethod
    def of(
        cls, sampler: str, chains: int, draws: int | None, tune: int, target_accept: float | None, max_depth: int
    ) -> "Sampler":
        """One of our own samplers, with the usual draws and target acceptance if none are given."""
        check_choice("sampler", sampler, list(DEFAULT_DRAWS))
        draws = DEFAULT_DRAWS[sampler] if draws is None else draws
        target_accept = DEFAULT_TARGET_ACCEPT if target_accept is None else target_accept
        return cls(sampler, chains, draws, tune, target_accept, max_depth)

    @property
    def known(self) -> dict[str, Any]:
        """The settings by name. Of another program's run, only the size is known."""
        if self.sampler == EXTERNAL:
            return {"sampler": self.sampler, "chains": self.chains, "draws": self.draws}
        return asdict(self)

    def bold_first(self, subjects: int) -> list["Sampler"]:
        """The settings to try in turn where the target acceptance is ours to choose."""
        is_large = self.sampler == "nuts" and min(subjects, self.chains * self.draws) >= BOLD_FROM
        return [replace(self, target_accept=BOLD_TARGET_ACCEPT), self] if is_large else [self]

    def for_refits(self) -> "Sampler":
        """These settings, or NUTS with as many draws if they describe another program's run."""
        return Sampler("nuts", self.chains, self.draws) if self.sampler == EXTERNAL else self

    def quick_first(self, needed: int) -> list["Sampler"]:
        """The settings to try in turn for a refit. Half the chains may give the draws that are ``needed``."""
        if self.chains * self.draws < BOLD_FROM:
            return [self]
        half = self.chains // 2
        quick = replace(self, chains=half) if half >= 2 and half * self.draws >= needed else self
        careful = replace(self, target_accept=max(self.target_accept, DEFAULT_TARGET_ACCEPT))
        return list(dict.fromkeys([quick, self, careful]))

    def short(self, draws: int) -> list["Sampler"]:
        """The settings to try in turn for a rough answer from so many draws. Long steps come first, unless declined."""
        careful = replace(self, chains=2, draws=-(-draws // 2), tune=SHORT_TUNE)
        if self.sampler != "nuts" or self.target_accept > DEFAULT_TARGET_ACCEPT:
            return [careful]
        return [replace(careful, target_accept=target) for target in (BOLD_TARGET_ACCEPT, DEFAULT_TARGET_ACCEPT)]

    def __str__(self) -> str:
        if self.sampler == "laplace":
            return "Laplace approximation"
        return f"{self.chains} chains of {self.draws:,} draws" + (
            " from your own sampler" if self.sampler == EXTERNAL else ""
        )
