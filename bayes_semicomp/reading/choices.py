"""Choosing one of the tables that a file holds."""

from ..errors import DataError, listing, suggestion


def choose(names: list[str], sheet: str | None, what: str) -> str:
    """The name that ``sheet`` gives, or the only one. ``what`` says what the names are of."""
    if not names:
        raise DataError(f"The file holds no {what}.")
    if sheet is None and len(names) > 1:
        raise DataError(f"The file holds {len(names)} {what} ({listing(names)}). Name one with sheet=.")
    if sheet is not None and sheet not in names:
        raise DataError(f"The file has no {sheet!r} among its {what}. {suggestion(sheet, names)}")
    return sheet or names[0]
