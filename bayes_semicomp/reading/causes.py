"""Why a file cannot be read, in words that say what to do. A library's own message rarely does."""

import gzip
import zipfile
import zlib
from pathlib import Path

from ..errors import DataError

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_FORMATS = (
    (_ZIP, "an Excel workbook or another zip archive", (".xlsx", ".xlsm")),
    (_OLD_OFFICE, "an Excel 97-2003 workbook", (".xls",)),
    (b"PAR1", "a Parquet file", (".parquet", ".pq")),
    (b"<stata_dta>", "a Stata file", (".dta",)),
    (b"$FL", "an SPSS file", (".sav", ".zsav")),
    (b"HEADER RECORD*", "a SAS transport file", (".xpt",)),
    (bytes(12) + b"\xc2\xea\x81\x60", "a SAS data set", (".sas7bdat",)),
    (b"\x1f\x8b", "compressed with gzip", (".gz", ".rds", ".rdata", ".rda")),
)
_DAMAGED = "it is cut short or damaged. Copy or export it again."


class NotThisFormatError(Exception):
    """A reader's own finding that a file is not what its extension says."""


def too_large(path: Path) -> DataError:
    """The refusal of a file that is, or expands to, more than the limit."""
    return DataError(f"{path.name!r} holds more than the limit of 2 GB. Export only the columns that you need.")


def unreadable(path: Path, error: BaseException) -> DataError:
    """The refusal of a file on which a reader failed."""
    return DataError(f"{path.name!r} cannot be read as a {path.suffix.lower()} file: {_cause(path, error)}")


def _cause(path: Path, error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "there is not enough memory. Name the columns that you need with columns=, or export fewer."
    if isinstance(error, PermissionError):
        return "there is no permission to read it. Close any program that has it open."
    with path.open("rb") as file:
        head = file.read(2**20)
    if not head:
        return "it is empty."
    if cause := _other_format(head, path.suffix.lower()):
        return cause
    if isinstance(error, UnicodeError) or "encoding" in str(error):
        return "its text is in another encoding. Set encoding, such as 'cp1252' or 'gbk'."
    if isinstance(error, NotThisFormatError):
        return f"{error}. Give it the extension of its real format, or export it as CSV."
    if isinstance(error, EOFError | zlib.error | gzip.BadGzipFile | zipfile.BadZipFile):
        return _DAMAGED
    detail = " ".join(str(error).split())[:200] or type(error).__name__
    return f"it is damaged, or uses a feature that its reader lacks ({detail}). Export it again, or as CSV."


def _other_format(head: bytes, suffix: str) -> str | None:
    if head.startswith(_OLD_OFFICE) and suffix != ".xls" and "Encrypt".encode("utf-16-le") in head:
        return "it is protected by a password. Save a copy without one."
    if head.startswith(b"**COMPRESSED**"):
        return "it was written by PROC CPORT, which only SAS reads. Export it with the XPORT engine, or as CSV."
    for mark, name, suffixes in _FORMATS:
        if head.startswith(mark):
            return None if suffix in suffixes else f"it is {name}. Give it its real extension, such as {suffixes[0]}."
    if b"\x00" in head or head.startswith((b"RD", b"A\n")):
        return None
    if head.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<"):
        return "it is a web page or XML. Open it in a spreadsheet program and save it as .xlsx or .csv."
    return "it is plain text. Give it the extension .csv."
