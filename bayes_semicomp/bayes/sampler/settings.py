"""The sampler's settings."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from ... import limits
from ...errors import check_choice, check_integer, check_number

DEFAULT_DRAWS = {"nuts": 1250, "laplace": 500}
DEFAULT_TUNE = 300
DEFAULT_TARGET_ACCEPT = 0.9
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
        check_integer("chains", self.chains, 1, limits.CHAINS)
        check_integer(f"With {self.chains} chains, draws", self.draws, 10, limits.DRAWS // self.chains)
        check_integer("tune", self.tune, 10, limits.DRAWS // self.chains)
        check_number("target_accept", self.target_accept, 0, 1)
        check_integer("max_depth", self.max_depth, 1, 15)

    @classmethod
    def of(
        cls, sampler: str, chains: int, draws: int | None, tune: int, target_accept: float, max_depth: int
    ) -> "Sampler":
        """One of our own samplers, with its default number of draws if none is given."""
        check_choice("sampler", sampler, list(DEFAULT_DRAWS))
        return cls(sampler, chains, DEFAULT_DRAWS[sampler] if draws is None else draws, tune, target_accept, max_depth)

    @property
    def known(self) -> dict[str, Any]:
        """The settings by name. Of another program's run, only the size is known."""
        if self.sampler == EXTERNAL:
            return {"sampler": self.sampler, "chains": self.chains, "draws": self.draws}
        return asdict(self)

    def for_refits(self) -> "Sampler":
        """These settings, or NUTS with as many draws if they describe another program's run."""
        return Sampler("nuts", self.chains, self.draws) if self.sampler == EXTERNAL else self

    def halved(self, needed: int) -> "Sampler | None":
        """Half the chains, if they are still two and give the draws that are ``needed``."""
        chains = self.chains // 2
        return replace(self, chains=chains) if chains >= 2 and chains * self.draws >= needed else None

    def __str__(self) -> str:
        if self.sampler == "laplace":
            return "Laplace approximation"
        return f"{self.chains} chains of {self.draws:,} draws" + (
            " from your own sampler" if self.sampler == EXTERNAL else ""
        )
