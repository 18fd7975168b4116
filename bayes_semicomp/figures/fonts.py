"""Labels in scripts that matplotlib's own font lacks, such as Chinese."""

import contextlib
import functools
import unicodedata
from collections.abc import Callable

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from ..errors import DataWarning, listing, warn

_NOTO = {"CJK": "CJK SC", "HIRAGANA": "CJK JP", "KATAKANA": "CJK JP", "HANGUL": "CJK KR", "FULLWIDTH": "CJK SC"}
"""By the first word of a character's Unicode name, the Noto Sans font that has it, where that is not the word."""


def with_fonts[**P](plot: Callable[P, Figure]) -> Callable[P, Figure]:
    """Give each text of a plot's figure the installed fonts that it needs. No global setting is changed."""

    @functools.wraps(plot)
    def wrapped(*arguments: P.args, **options: P.kwargs) -> Figure:
        figure = plot(*arguments, **options)
        lacking = set[str]()
        for text in figure.findobj(Text):
            if not text.get_text().isascii():
                families, absent = _families_for(text.get_text(), tuple(text.get_fontfamily()))
                text.set_fontfamily(families)
                lacking |= absent
        if lacking:
            warn(_advice(lacking), DataWarning)
        return figure

    return wrapped


def font_problem(labels: list[str]) -> str | None:
    """What to install, if no installed font can show these labels."""
    absent = _families_for("".join(labels), tuple(font_manager.FontProperties().get_family()))[1]
    return _advice(absent) if absent else None


def _advice(characters: set[str]) -> str:
    script = unicodedata.name(min(characters), "Symbols").split()[0]
    return (
        f"No installed font has the characters {listing(sorted(characters), 5)}, so figures show boxes for them. "
        f"Install a font such as Noto Sans {_NOTO.get(script, script.title())}, or set labels in Latin letters."
    )


def _families_for(text: str, families: tuple[str, ...]) -> tuple[list[str], set[str]]:
    """The families, followed by any that fill their gaps; and the characters that no font has."""
    absent = {character for character in text if character.isprintable() and not character.isspace()}
    for family in families:
        absent -= _characters_in(font_manager.findfont(font_manager.FontProperties(family=[family])))
    chosen = list(families)
    while absent and (fonts := _installed()):
        name = max(fonts, key=lambda name: len(absent & _characters_in(fonts[name])))
        if absent.isdisjoint(_characters_in(fonts[name])):
            break
        chosen.append(name)
        absent -= _characters_in(fonts[name])
    return chosen, absent


def _installed() -> dict[str, str]:
    """Each family's plainest file, sans-serif families first."""
    add_new_fonts()
    entries = sorted(
        font_manager.fontManager.ttflist,
        key=lambda entry: ("Sans" not in entry.name, entry.name, entry.style != "normal", entry.weight != 400),
    )
    fonts: dict[str, str] = {}
    for entry in entries:
        if not entry.name.startswith(("Last Resort", ".")):  # that one draws the boxes; a dot marks a hidden font
            fonts.setdefault(entry.name, entry.fname)
    return fonts


@functools.cache
def add_new_fonts() -> None:
    """matplotlib lists the system's fonts only once, so it misses any that were installed later."""
    known = {entry.fname for entry in font_manager.fontManager.ttflist}
    for path in set(font_manager.findSystemFonts()) - known:
        with contextlib.suppress(OSError, RuntimeError, NotImplementedError):  # a damaged or bitmap font
            font_manager.fontManager.addfont(path)


@functools.cache
def _characters_in(path: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, font_manager.get_font(path).get_charmap()))
    except (OSError, RuntimeError):  # a font that has been removed since it was listed
        return frozenset()
