"""What a command has to say besides its tables, kept for another program to read as JSON."""

import json
import sys
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ..files import write_text
from ..specifications.wording import in_toml
from ..version import VERSION


@dataclass
class Journal:
    """The keys of the JSON file, which docs/command-line.md describes."""

    version: str = VERSION
    status: int = 1
    errors: list[dict[str, str]] = field(default_factory=list)
    warnings: list[dict[str, str]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    fit: dict[str, Any] | None = None

    def add_errors(self, kind: type[BaseException], messages: list[str]) -> None:
        self.errors += [_entry(kind, message) for message in messages]

    def add_warning(self, kind: type[Warning], message: str) -> None:
        self.warnings.append(_entry(kind, message))

    def add_problems(self, problems: list[str]) -> None:
        self.problems = list(dict.fromkeys([*self.problems, *map(in_toml, problems)]))

    def write(self, path: Path) -> None:
        write_text(path, json.dumps(asdict(self), ensure_ascii=False, indent=1) + "\n")


def _entry(kind: type, message: str) -> dict[str, str]:
    return {"class": kind.__name__, "message": in_toml(message)}


def complain(arguments: Any, kind: str, message: str) -> None:
    """Print an error or a warning, unless the caller will read it from the journal alone."""
    if not arguments.quiet:
        print(f"{kind}: {in_toml(message)}", file=sys.stderr)
