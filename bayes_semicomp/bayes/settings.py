"""The sampler's settings."""

from dataclasses import dataclass

from .. import limits
from ..errors import check_choice, check_integer, check_number


@dataclass(frozen=True)
class Sampler:
    """The arguments of ``fit`` that steer the sampler."""

    sampler: str
    chains: int
    draws: int
    tune: int
    target_accept: float
    max_depth: int

    def __post_init__(self) -> None:
        check_choice("sampler", self.sampler, ["nuts", "laplace"])
        check_integer("chains", self.chains, 1, limits.CHAINS)
        check_integer(f"With {self.chains} chains, draws", self.draws, 10, limits.DRAWS // self.chains)
        check_integer("tune", self.tune, 10, limits.DRAWS // self.chains)
        check_number("target_accept", self.target_accept, 0, 1)
        check_integer("max_depth", self.max_depth, 1, 15)
