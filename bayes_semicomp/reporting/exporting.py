"""Tables as CSV, Markdown, LaTeX, Word or Excel, with every label kept as text."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import OptionError, check_choice, check_integer
from ..files import PathLike, atomic, write_text
from .office import write_excel, write_word

FORMATS = {".csv": "csv", ".md": "markdown", ".tex": "latex", ".docx": "word", ".xlsx": "excel"}
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "→": r"$\rightarrow$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
}


def export(table: pd.DataFrame, path: PathLike | None = None, *, format: str | None = None, digits: int = 3) -> str:
    """Any result table as text, also written to ``path`` if one is given.

    Args:
        table: The table. An index that holds labels becomes the first column.
        path: A file ending in .csv, .md, .tex, .docx or .xlsx. For the last two the text returned is Markdown.
        format: "csv", "markdown", "latex" (which needs the booktabs package), "word" or "excel", if ``path`` does not
            show it.
        digits: Decimal places shown; a column of small numbers gets more. CSV and Excel keep every digit.

    Returns:
        The table as text in that format.

    Example:
        >>> bs.export(posterior.coefficients(hazard_ratios=True), "coefficients.tex", digits=2)
    """
    if not isinstance(table, pd.DataFrame):
        raise OptionError(f"export takes a DataFrame, such as effects.summary(); got {type(table).__name__}.")
    format = format or FORMATS.get(Path(path or "").suffix.lower())
    if format is None:
        raise OptionError(f"Give a path that ends in {', '.join(FORMATS)}, or a format; got {str(path)!r}.")
    check_choice("format", format, list(FORMATS.values()))
    if table.index.dtype.kind not in "iu" or table.index.name is not None:
        table = table.rename_axis([name or "" for name in table.index.names]).reset_index(allow_duplicates=True)
    digits = check_integer("digits", digits, 0, 12)
    if format == "csv":
        text = table.map(_inert).rename(columns=_inert).to_csv(index=False, lineterminator="\n")
    else:
        text = (_latex if format == "latex" else _markdown)(*formatted(table, digits))
    if format in ("word", "excel"):
        _write_office(table, path, format, digits)
    elif path is not None:
        needs_mark = format == "csv" and not text.isascii()  # without it, Excel reads UTF-8 in the local code page
        write_text(path, "\ufeff" + text if needs_mark else text)
    return text


def _write_office(table: pd.DataFrame, path: PathLike | None, format: str, digits: int) -> None:
    if path is None:
        raise OptionError(f"The format {format!r} needs a path to write to.")
    with atomic(path) as temporary:
        if format == "excel":
            write_excel(table, temporary, digits)
        else:
            write_word(*formatted(table, digits), temporary)


def _inert(cell: object) -> object:
    """A spreadsheet runs a cell that starts like a formula. An apostrophe keeps it text."""
    return (
        f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else cell
    )


def formatted(table: pd.DataFrame, digits: int = 3) -> tuple[list[str], list[list[str]], list[bool]]:
    """The header, the rows as text, and which columns are numbers."""
    columns = [table.iloc[:, i] for i in range(table.shape[1])]
    cells = [
        _numbers(c, digits) if c.dtype.kind == "f" else ["" if pd.isna(v) else " ".join(str(v).split()) for v in c]
        for c in columns
    ]
    header = [" ".join(str(name).split()) for name in table.columns]
    return header, [list(row) for row in zip(*cells, strict=True)], [c.dtype.kind in "fiu" for c in columns]


def _numbers(column: pd.Series, digits: int) -> list[str]:
    values = column.to_numpy(dtype=float, na_value=np.nan)
    finite = np.abs(values[np.isfinite(values)])
    if column.name == "time":
        return ["" if np.isnan(value) else f"{value:.6g}" for value in values]
    if str(column.name).endswith("(%)"):
        digits = max(digits - 2, 0)
    if (finite == finite.round()).all():
        digits = 0
    elif finite.max() < 10.0 ** (1 - digits):
        digits = min(1 - int(np.floor(np.log10(finite.max()))), digits + 4)
    shown = [
        "" if np.isnan(value) else f"{value:z.{digits}f}" if abs(value) < 1e9 else f"{value:.2e}" for value in values
    ]
    if column.name == "p_value":
        return [
            f"<{10.0**-digits:.{digits}f}" if value < 10.0**-digits and digits else text
            for value, text in zip(values, shown, strict=True)
        ]
    return shown


def _markdown(header: list[str], rows: list[list[str]], numeric: list[bool]) -> str:
    def line(cells: list[str]) -> str:
        return (
            "| "
            + " | ".join(re.sub(r"([\\`*\[\]<>|$~&]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", cell) for cell in cells)
            + " |"
        )

    rule = "|" + "|".join("---:" if number else "---" for number in numeric) + "|"
    return "\n".join([line(header), rule, *map(line, rows)]) + "\n"


def _latex(header: list[str], rows: list[list[str]], numeric: list[bool]) -> str:
    def cell(text: str, number: bool) -> str:
        if number and text:
            return f"${text.replace('inf', r'\infty')}$"
        return "".join(_LATEX.get(character, character) for character in text)

    def line(cells: list[str], numbers: list[bool]) -> str:
        return " & ".join(map(cell, cells, numbers)) + r" \\"

    opening = r"\begin{tabular}{" + "".join("r" if number else "l" for number in numeric) + "}"
    body = [line(header, [False] * len(header)), r"\midrule", *(line(row, numeric) for row in rows)]
    return "\n".join([opening, r"\toprule", *body, r"\bottomrule", r"\end{tabular}"]) + "\n"
