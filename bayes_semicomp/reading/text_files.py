"""Reading delimited text as people and spreadsheets write it, without ever holding the whole file."""

import codecs
import collections
import csv
import gzip
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import pandas as pd

from .. import limits
from ..data.columns.special_blanks import attach_special_blanks
from ..errors import DataError, OptionError
from .causes import NotThisFormatError, too_large
from .headers import HEADER_WITHIN, Cells, Wanted, find_header, table_of, too_many_rows
from .numbers import find_decimal, read_numbers

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = (",", ";", "\t", "|")
_CHUNK = 2**22
_LONG = 20_000
_PADDING = "\x1a\x00"
"""What old programs put after a file's last line."""


@dataclass(frozen=True)
class _Text:
    """A file whose every byte has been found to decode. If it is ``guessed``, its code page is unknown.

    It is ``padded`` if it ends in filler, and ``regular`` if nothing in it needs Python's own parser.
    """

    path: Path
    codec: str
    guessed: bool
    padded: bool
    regular: bool
    line_count: int

    def lines(self) -> Iterator[str]:
        with _open(self.path, self.codec) as file:
            lines = itertools.chain([file.readline().lstrip("\ufeff")], file)
            yield from (line.rstrip(_PADDING) for line in lines) if self.padded else lines


def read_text(
    path: Path, wanted: Wanted, encoding: str | None, delimiter: str | None, decimal: str | None
) -> pd.DataFrame:
    """The table in a text file, with numbers converted and everything else left as text."""
    text = _examine(path, encoding)
    lines = text.lines()
    head = list(itertools.islice(lines, 4 * HEADER_WITHIN))
    if hint := re.fullmatch(r"sep=(.)[ \t]*[\r\n]+", head[0]):
        head[0] = "\n"
        delimiter = delimiter or hint[1]
    _blank_comments(head)
    delimiter = delimiter or _find_delimiter(head, wanted)
    _name_row_names(head, delimiter)
    frame = _read_cells(text, _split(itertools.chain(head, lines), delimiter), wanted, delimiter)
    needed = [place for place, name in enumerate(frame.columns) if not wanted.is_extra(name)]
    if text.guessed:
        _refuse_guessed_letters(frame.iloc[:, needed], wanted)
    decimal = decimal or find_decimal((frame.iloc[:, place] for place in needed), semicolons=delimiter == ";")
    not_available = {name: column[column == "#N/A"] for name, column in frame.items()}
    for place in needed:
        frame.isetitem(place, read_numbers(frame.iloc[:, place], decimal))
    if frame.columns.is_unique:
        attach_special_blanks(frame, not_available)
    return frame


def _blank_comments(head: list[str]) -> None:
    """Blank the first lines that start with #. The last of them is the header, if the next line holds a number."""
    count = next((place for place, line in enumerate(head) if line.strip() and not line.startswith("#")), 0)
    if any(re.fullmatch(r"-?[\d.]+", word) for word in re.split(r'[\s,;|"]+', head[count])):
        count = max((place for place in range(count) if head[place].strip()), default=0)
    head[:count] = ["\n"] * count


def _name_row_names(head: list[str], delimiter: str) -> None:
    """R's write.table quotes the header and each row's name, and gives the row names no header of their own."""
    rows = [cells for _, cells in _split(head[:HEADER_WITHIN], delimiter, strict=False)]
    quoted = all(line.startswith('"') for line in head[:HEADER_WITHIN] if line.strip())
    if quoted and len(rows) > 1 and all(len(cells) == len(rows[0]) + 1 and cells[-1].strip() for cells in rows[1:]):
        head[0] = f'""{delimiter}{head[0]}'


def _open_bytes(path: Path) -> IO[bytes]:
    return gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb")  # type: ignore[return-value]


def _open(path: Path, codec: str) -> io.TextIOWrapper:
    return io.TextIOWrapper(_open_bytes(path), codec, newline="")


def _examine(path: Path, encoding: str | None) -> _Text:
    """Settle the encoding, and refuse a file past a limit, before any of it is parsed."""
    if path.suffix.lower() == ".gz":
        _check_expanded_size(path)
    with _open_bytes(path) as file:
        known = _marked_encoding(file.read(2000), encoding)
    try:
        return _scan(path, known or "utf-8", guessed=False)
    except LookupError:
        raise OptionError(f"There is no encoding {encoding!r}. Common ones are 'utf-8', 'cp1252' and 'gbk'.") from None
    except UnicodeError:
        if known:
            raise DataError(f"The file is not {known} text. Set its encoding.") from None
        return _scan(path, "latin-1", guessed=True)


def _check_expanded_size(path: Path) -> None:
    with gzip.open(path) as file:
        size = len(file.read(_CHUNK))
        if size == _CHUNK:  # a gzip file ends with its expanded size, modulo 4 GB
            with path.open("rb") as packed:
                packed.seek(-4, io.SEEK_END)
                if int.from_bytes(packed.read(), "little") > limits.FILE_BYTES:
                    raise too_large(path)
        while chunk := file.read(_CHUNK):
            if (size := size + len(chunk)) > limits.FILE_BYTES:
                raise too_large(path)


def _marked_encoding(head: bytes, given: str | None) -> str | None:
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), given)
    if marked is None and head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return marked


def _scan(path: Path, codec: str, *, guessed: bool) -> _Text:
    """Decode the whole file and count its lines."""
    total = filled = 0
    padded = spaced_quote = False
    with _open(path, codec) as file:
        while chunk := file.read(_CHUNK) + file.readline(_CHUNK):
            content = chunk.rstrip(_PADDING)
            if "\x00" in content or (padded and content):
                raise NotThisFormatError("it is not text")
            if len(chunk) == 2 * _CHUNK:
                raise DataError(f"The file has a line of over {_CHUNK:,} characters, so it is not a table.")
            padded = len(content) < len(chunk)
            spaced_quote = spaced_quote or ' "' in content
            lines = content.splitlines()
            total += len(lines)
            filled += len(lines) - lines.count("")
            if filled > limits.ROWS + HEADER_WITHIN or total > 3 * limits.ROWS:
                raise too_many_rows()
    return _Text(path, codec, guessed, padded, regular=not (padded or spaced_quote), line_count=total)


def _read_cells(text: _Text, rows: Iterator[Cells], wanted: Wanted, delimiter: str) -> pd.DataFrame:
    """The wanted columns as text. Arrow reads a long file far faster, if each of its lines is a full row."""
    if text.regular and text.line_count > _LONG and delimiter != " ":
        top = list(itertools.islice(rows, HEADER_WITHIN))
        start = table_of(iter(top), wanted, from_text=True)
        if (frame := _with_arrow(text, top[find_header(top, wanted)], wanted, delimiter)) is not None:
            return frame.set_axis(start.columns, axis=1)
        rows = itertools.chain(top, rows)
    return table_of(rows, wanted, from_text=True)


def _with_arrow(text: _Text, header: Cells, wanted: Wanted, delimiter: str) -> pd.DataFrame | None:
    import pyarrow as pa
    from pyarrow import csv as arrow

    line, cells = header
    names = [str(place) for place in range(len(cells))]
    kept = [names[place] for place in wanted.places_in(cells)]
    if not cells[-1].strip() or not delimiter.isascii():
        return None
    try:
        with _open_bytes(text.path) as file:
            table = arrow.read_csv(
                file,
                arrow.ReadOptions(column_names=names, skip_rows=line, encoding=text.codec, use_threads=False),
                arrow.ParseOptions(delimiter=delimiter, newlines_in_values=True),
                arrow.ConvertOptions(include_columns=kept, column_types=dict.fromkeys(kept, pa.large_string())),
            )
    except pa.ArrowInvalid:
        return None
    frame = table.to_pandas(use_threads=False)
    blank = frame
    for name in kept:
        blank = blank[blank[name].str.strip() == ""]
    if len(blank) or len(frame) > limits.ROWS or line + len(frame) != text.line_count:
        return None
    return frame.set_axis(pd.RangeIndex(line + 1, text.line_count + 1, name="line"))


def _refuse_guessed_letters(frame: pd.DataFrame, wanted: Wanted) -> None:
    """A legacy code page matters only if a letter outside ASCII is in use."""
    repair = "The file is not UTF-8, and its code page cannot be told. Set encoding, such as 'cp1252' or 'gbk'."
    for name in (*frame.columns, *wanted.columns):
        if not name.isascii():
            raise DataError(f"The column name {name!r} has letters outside ASCII. {repair}")
    for name, column in frame.items():
        if len(odd := column[~column.str.replace("\u00a0", " ").str.isascii()]):
            raise DataError(f"Column {name!r} has letters outside ASCII on line {odd.index[0]}. {repair}")


def _split(lines: Iterable[str], delimiter: str, *, strict: bool = True) -> Iterator[Cells]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    previous = 0
    try:
        for cells in reader:
            if (line := reader.line_num) > previous + 1 and strict:
                _refuse_swallowed_rows(previous + 1, cells, delimiter)
            previous = line
            if cells and (cells[0].strip() or "".join(cells).strip()):
                yield line, cells
    except csv.Error as error:
        raise DataError(f"Line {previous + 1} cannot be read ({error}). Check its quotation marks.") from None


def _refuse_swallowed_rows(first_line: int, cells: list[str], delimiter: str) -> None:
    """A quotation mark that is never closed, or closed rows later, takes whole rows into one cell."""
    if any(line.count(delimiter) >= max(len(cells) - 1, 1) for cell in cells for line in cell.splitlines()[1:]):
        raise DataError(f"A quotation mark on line {first_line} runs on over the rows below it. Close or remove it.")


def _find_delimiter(head: list[str], wanted: Wanted) -> str:
    """The one that reveals the most wanted columns; failing that, the one that splits rows most evenly.

    Runs of spaces serve only where no other does, since cells may hold them.
    """

    def merit(delimiter: str) -> tuple[int, float, int]:
        rows = [cells for _, cells in _split((line[:100_000] for line in head), delimiter, strict=False)]
        width, count = (collections.Counter(map(len, rows)).most_common(1) or [(0, 0)])[0]
        return max(map(wanted.count_in, rows), default=0), count * (width > 1), width

    best = max(_DELIMITERS, key=merit)
    found, even, _ = merit(best)
    found_by_spaces, even_by_spaces, _ = merit(" ")
    return " " if found_by_spaces > found or (not found and even_by_spaces > 2 * even) else best
