"""Arithmetic on one row of a block of points."""

from typing import Any

from ...compiling.lanes import Lanes, Row, on_lanes

TINY = 1e-280


def _largest_exponent(values: Lanes) -> float:
    """A few factors this small can be multiplied without underflow."""
    return 25.0 if values.single else 200.0


@on_lanes
def fill(row: Row, value: Lanes) -> None:
    row.write(value)


@on_lanes
def fill_exp(row: Row) -> None:
    """Replace each value by its exponential."""
    limit = 3 * _largest_exponent(values := row.read())
    row.write(((values * -1).at_most(limit) * -1).at_most(limit).exp())


@on_lanes
def fill_keep(keep: Row, risk: Row, size: Lanes) -> None:
    """The share that stays under a jump of ``size`` times each point's risk."""
    keep.write(((risk.read() * size).at_most(_largest_exponent(size)) * -1).exp())


@on_lanes
def fill_shares(share: Row, inverse: Row, part: Row, whole: Row) -> None:
    """A part's share of the whole, which is 1 if both are 0, and one over the part."""
    tiny = 1e-37 if (share_of_part := part.read()).single else TINY
    remaining = share_of_part + tiny
    found = (remaining / (whole.read() + tiny)).at_most(1)
    inverse.write(remaining.inverse())
    share.write(found)


@on_lanes
def scale(mass: Row, keep: Row) -> None:
    mass.write(mass.read() * keep.read())


@on_lanes
def add(source: Row, sink: Row) -> None:
    sink.write(sink.read() + source.read())


@on_lanes
def add_product(first: Row, second: Row, sink: Row) -> None:
    sink.write(sink.read() + first.read() * second.read())


@on_lanes
def move(source: Row, sink: Row, keep: Row) -> None:
    before = source.read()
    staying = before * keep.read()
    sink.write(sink.read() + (before - staying))
    source.write(staying)


@on_lanes
def dot(first: Row, second: Row) -> Any:
    return (first.read() * second.read()).sum()
