"""Labels that matplotlib's own font cannot show."""

import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from helpers import make, small_frame
from matplotlib import font_manager

import bayes_semicomp as bs

# Two Chinese characters so rare that the usual fonts lack them.
SUPPLIED, LACKING = "\U00030ede", "\U00030edd"


def font_with(character, path):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((300, 700))
    pen.lineTo((600, 0))
    pen.closePath()
    glyphs, builder = dict.fromkeys([".notdef", "own"], pen.glyph()), FontBuilder(1000)
    builder.setupGlyphOrder(list(glyphs))
    builder.setupCharacterMap({ord(character): "own"})
    builder.setupGlyf(glyphs)
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (600, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "One Glyph", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    return path


def plot_with(label):
    return bs.check(make(small_frame(), labels={"intermediate": label})).plot()


def test_an_installed_font_fills_the_gap(tmp_path, monkeypatch):
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    font_manager.fontManager.addfont(font_with(SUPPLIED, tmp_path / "one.ttf"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure = plot_with(f"relapse {SUPPLIED}")
        figure.savefig(tmp_path / "figure.png")
    assert [str(warning.message) for warning in caught] == []


def test_a_character_in_no_font_is_named_with_a_font_to_install():
    with pytest.warns(bs.DataWarning, match="No installed font.*Install a font"):
        plot_with(f"relapse {LACKING}")
