"""The counterfactual worlds, one row each, and the effects that contrast them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

GIVEN, MARGINAL, PREVALENCE = range(3)
"""How the intermediate event is drawn: given the confounder, marginally over it, or by its prevalence."""


@dataclass(frozen=True)
class World:
    """The arm that supplies each hazard, the kind of draw, and a factor on the intermediate hazard."""

    name: str
    confounder: int
    intermediate: int
    terminal: int
    draw: int = GIVEN
    factor: float = 1.0

    def __post_init__(self) -> None:
        if self.factor != 1 and self.draw != GIVEN:
            raise ValueError("The solver applies a factor only to an event that is drawn given the confounder.")


_CROSSED = ((0, 1), (1, 0))
NATURAL = tuple(World(f"F({z})", z, z, z) for z in (0, 1))
"""The solver expects these two first wherever a prevalence is drawn from them."""
STANDARD = (
    *NATURAL,
    *(World(f"F({z1},{z2})", z2, z1, z2, MARGINAL) for z1, z2 in ((0, 0), (1, 1), *_CROSSED)),
    *(World(f"Fc({z1},{z2})", z2, z1, z2) for z1, z2 in _CROSSED),
    *(World(f"Fs({z1},{z2})", z1, z1, z2) for z1, z2 in _CROSSED),
)
BY_PREVALENCE = tuple(World(f"Fp({z1},{z2})", z2, z1, z2, PREVALENCE) for z1, z2 in ((0, 0), (1, 1), *_CROSSED))


class Estimand(NamedTuple):
    """A direct and an indirect effect, the two curves between which they lie, and the prefix of the crossed curves."""

    direct: str
    indirect: str
    control: str
    prefix: str
    treated: str


FAMILIES = {
    "interventional": Estimand("IDE", "IIE", "F(0,0)", "F", "F(1,1)"),
    "conditional": Estimand("CDE", "CIE", "F(0)", "Fc", "F(1)"),
    "separable": Estimand("SDE", "SIE", "F(0)", "Fs", "F(1)"),
    "prevalence": Estimand("PDE", "PIE", "Fp(0,0)", "Fp", "Fp(1,1)"),
}
DECOMPOSITIONS = ("0,1", "1,0")


def worlds_for(prevalence: bool, controlled: float | None) -> tuple[World, ...]:
    """The standard worlds and those asked for."""
    scaled = () if controlled is None else tuple(World(f"Fk({z})", z, z, z, GIVEN, controlled) for z in (0, 1))
    return STANDARD + BY_PREVALENCE * prevalence + scaled


def distinct(worlds: Sequence[World], *, confounded: bool) -> tuple[list[World], list[int]]:
    """The worlds that can differ, and each one's place among them. With no confounder, two ways to draw are one."""
    keys = [
        world if confounded else (world.intermediate, world.terminal, world.draw == PREVALENCE, world.factor)
        for world in worlds
    ]
    unique = list(dict.fromkeys(keys))
    return [worlds[keys.index(key)] for key in unique], [unique.index(key) for key in keys]


def terminal_arm(curve: str) -> int:
    """The arm that supplies a curve's terminal hazard."""
    return next(world.terminal for world in worlds_for(True, 1.0) if world.name == curve)


def contrasts(curves: list[str], decomposition: str) -> dict[str, tuple[str, str]]:
    """Each effect that ``curves`` allow, as (minuend, subtrahend)."""
    effects = {"TE": ("F(1)", "F(0)"), "OE": ("F(1,1)", "F(0,0)")}
    for direct, indirect, control, prefix, treated in FAMILIES.values():
        crossed = f"{prefix}({decomposition})"
        steps = (crossed, control), (treated, crossed)
        effects[direct], effects[indirect] = steps if decomposition == "0,1" else steps[::-1]
    effects["HE"] = ("Fk(1)", "Fk(0)")
    return {name: pair for name, pair in effects.items() if set(pair) <= set(curves)}
