"""Reading delimited text as people and spreadsheets write it."""

import codecs
import collections
import csv
import io
import re
from collections.abc import Sequence

import pandas as pd

from .. import limits
from ..errors import DataError, OptionError, listing
from .columns import BLANKS, normal_name

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = (",", ";", "\t", "|")
_HEADER_WITHIN = 50
_SPACES = "[ '\u00a0\u202f]"

type Rows = list[tuple[int, list]]
"""Rows of cells, each with its line number."""


def read_text(
    content: bytes, wanted: Sequence[str] | None, encoding: str | None, delimiter: str | None, decimal: str | None
) -> pd.DataFrame:
    """The table in a text file, with numbers converted and everything else left as text."""
    text, guessed = _decode(content, encoding)
    if text.count("\n") > 2 * limits.ROWS:
        raise DataError(f"The file has {text.count('\n'):,} lines; the limit is {limits.ROWS:,} rows.")
    if hint := re.match(r"sep=(.)[ \t]*(?=[\r\n])", text):
        text, delimiter = text[hint.end() :], delimiter or hint[1]
    delimiter = delimiter or _find_delimiter(text, wanted)
    rows = _split(text, delimiter)
    if '"' in text:
        _refuse_swallowed_rows(rows, delimiter)
    frame = table_of(rows, wanted)
    if guessed:
        _refuse_guessed_letters(frame, wanted)
    return convert_numbers(frame, decimal, delimiter)


def _decode(content: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its code page is only a guess."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if marked is None and encoding is None and (head := content[:2000]).count(0) > len(head) // 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text, guessed = content.decode(marked or encoding or "utf-8"), False
    except LookupError:
        raise OptionError(f"There is no encoding {encoding!r}. Common ones are 'utf-8', 'cp1252' and 'gbk'.") from None
    except UnicodeDecodeError as error:
        if marked or encoding:
            raise DataError(
                f"The file is not {marked or encoding} text (byte {error.start:,}). Set its encoding."
            ) from None
        text, guessed = content.decode("latin-1"), True
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise DataError("The file is not text. Give it the extension of its real format, or export it as CSV.")
    return text, guessed


def _refuse_guessed_letters(frame: pd.DataFrame, wanted: Sequence[str] | None) -> None:
    """A legacy code page matters only if a letter outside ASCII is in use."""
    repair = "The file is not UTF-8, and its code page cannot be told. Set encoding, such as 'cp1252' or 'gbk'."
    for name in (*frame.columns, *(wanted or ())):
        if not name.isascii():
            raise DataError(f"The column name {name!r} has letters outside ASCII. {repair}")
    for name, column in frame.items():
        if len(odd := column[~column.str.replace("\u00a0", " ").str.isascii()]):
            raise DataError(f"Column {name!r} has letters outside ASCII on line {odd.index[0]}. {repair}")


def _split(text: str, delimiter: str, most: int | None = None) -> Rows:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows: Rows = []
    try:
        for cells in reader:
            if "".join(cells).strip():
                rows.append((reader.line_num, cells))
            if len(rows) == most:
                break
    except csv.Error as error:
        raise DataError(f"Line {reader.line_num} cannot be read ({error}). Check its quotation marks.") from None
    return rows


def _refuse_swallowed_rows(rows: Rows, delimiter: str) -> None:
    """A quotation mark that is never closed, or closed rows later, takes whole rows into one cell."""
    for last, cells in rows:
        for lines in (cell.splitlines() for cell in cells if "\n" in cell or "\r" in cell):
            if any(line.count(delimiter) >= max(len(cells) - 1, 1) for line in lines[1:]):
                raise DataError(
                    f"A quotation mark on line {last - len(lines) + 1} runs on over the rows below it. "
                    "Close or remove it."
                )


def _find_delimiter(text: str, wanted: Sequence[str] | None) -> str:
    """The one that reveals the most wanted columns; failing that, the one that splits rows most evenly."""

    def merit(delimiter: str) -> tuple[int, float, int]:
        rows = _split(text[:100_000], delimiter, 2 * _HEADER_WITHIN)
        widths = collections.Counter(len(cells) for _, cells in rows).most_common(1) or [(0, 0)]
        found = max((_matches(cells, wanted) for _, cells in rows), default=0)
        return found, widths[0][1] * (widths[0][0] > 1), widths[0][0]

    return max(_DELIMITERS, key=merit)


def _matches(cells: list, wanted: Sequence[str] | None) -> int:
    return len({normal_name(cell) for cell in cells} & {normal_name(name) for name in wanted or ()})


def table_of(rows: Rows, wanted: Sequence[str] | None) -> pd.DataFrame:
    """The cells under the header, indexed by line. Only ``wanted`` columns are kept, if they are all there."""
    if len(rows) < 2:
        raise DataError("The file holds no table: it needs a header and at least one row.")
    top = [cells for _, cells in rows[:_HEADER_WITHIN]]
    merits = [_matches(cells, wanted) for cells in top]
    if max(merits) == 0:
        filled = [sum(bool(str(cell).strip()) for cell in cells) for cells in top]
        merits = [count >= max(0.75 * max(filled), min(max(filled), 2)) for count in filled]
    position = merits.index(max(merits))
    header, body = [" ".join(str(cell).split()) for cell in top[position]], rows[position + 1 :]
    while header and not header[-1]:
        header.pop()
    if body and all(len(cells) == len(top[position]) + 1 and str(cells[-1]).strip() for _, cells in body):
        raise DataError("Every row has one cell more than the header, as with R's row names. Write it with write.csv.")
    width = len(header)
    uneven = [line for line, cells in body if len(cells) < width or any(str(cell).strip() for cell in cells[width:])]
    if uneven:
        raise DataError(
            f"The header on line {rows[position][0]} has {width} columns, but these lines have more or fewer: "
            f"{listing(uneven)}. Remove notes and totals, and quote cells that hold the delimiter."
        )
    kept = select_columns(header, wanted)
    index = pd.Index([line for line, _ in body], name="line")
    return pd.DataFrame([[cells[i] for i in kept] for _, cells in body], index, [header[i] for i in kept], dtype=object)


def select_columns(header: Sequence[object], wanted: Sequence[str] | None) -> list[int]:
    """The places of the wanted columns. If one is missing all are kept, so that the error can suggest a name."""
    names, asked = [normal_name(name) for name in header], {normal_name(name) for name in wanted or ()}
    return [i for i, name in enumerate(names) if name in asked or not (asked and asked <= set(names))]


def _number_pattern(point: str) -> str:
    group = f"(?:{re.escape('.' if point == ',' else ',')}|{_SPACES})"
    whole = rf"(?:[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d+)"
    return rf"[+\-\u2212]?(?:{whole}(?:{re.escape(point)}\d*)?|{re.escape(point)}\d+)(?:[eE][+-]?\d+)?"


def convert_numbers(frame: pd.DataFrame, decimal: str | None, delimiter: str) -> pd.DataFrame:
    """Numbers where a cell is one, under the file's decimal mark. A mark that cannot be told is an error."""
    patterns = {point: re.compile(_number_pattern(point)) for point in ".,"}
    columns = [pd.factorize(frame.iloc[:, i]) for i in range(frame.shape[1])]
    if decimal is None:
        decimal = _find_decimal(frame, columns, patterns, delimiter)
    strip = re.compile(f"{_SPACES}|{re.escape('.' if decimal == ',' else ',')}")

    def convert(cell: str) -> object:
        cell = cell.strip()
        if cell.casefold() in BLANKS:
            return float("nan")
        if patterns[decimal].fullmatch(cell) and not re.fullmatch(r"\d{16,}|0\d+", cell):  # ids and codes stay text
            return float(strip.sub("", cell).replace(",", ".").replace("\u2212", "-"))
        return cell

    converted = [pd.Series([convert(cell) for cell in cells]).to_numpy()[codes] for codes, cells in columns]
    return pd.DataFrame(dict(enumerate(converted)), index=frame.index).set_axis(frame.columns, axis=1)


def _find_decimal(frame: pd.DataFrame, columns: list, patterns: dict[str, re.Pattern], delimiter: str) -> str:
    evidence: dict[str, str] = {}
    for name, (codes, cells) in zip(frame.columns, columns, strict=True):
        for code, cell in enumerate(cells):
            if "." in cell or "," in cell:
                fits = "".join(point for point, pattern in patterns.items() if pattern.fullmatch(cell.strip()))
                kind = fits if len(fits) < 2 else "either," if "," in cell else "either."
                if kind and kind not in evidence:
                    evidence[kind] = f"{cell.strip()!r} (column {name!r}, line {frame.index[(codes == code).argmax()]})"
    if "." in evidence and "," in evidence:
        raise DataError(f"The file mixes decimal marks: {evidence['.']} and {evidence[',']}. Use one throughout.")
    if "." in evidence or "," in evidence:
        return "." if "." in evidence else ","
    if unclear := evidence.get("either,") or (delimiter == ";" and evidence.get("either.")):
        raise DataError(f"The mark in {unclear} could separate decimals or thousands. Set decimal to '.' or ','.")
    return "."
