"""Figures draw a name with a font that has its letters, or else draw the node's host name."""

import json

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.text import Text
from typer.testing import CliRunner

from emu.cli import app
from emu.views.report import page

pytestmark = pytest.mark.filterwarnings("error:Glyph")


def write_font(path, letters):
    font = FontBuilder(1000)
    font.setupGlyphOrder([".notdef", "letter"])
    font.setupCharacterMap(dict.fromkeys(map(ord, letters), "letter"))
    font.setupGlyf({name: TTGlyphPen(None).glyph() for name in (".notdef", "letter")})
    font.setupHorizontalMetrics(dict.fromkeys((".notdef", "letter"), (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Two Letters", "styleName": "Regular", "psName": "TwoLetters"})
    font.setupOS2()
    font.setupPost()
    font.save(path)


def test_a_name_gets_a_font_or_a_host_name(tmp_path, monkeypatch):
    write_font(tmp_path / "font.ttf", "東京")
    (tmp_path / "broken.ttf").write_text("no font")
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [str(path) for path in tmp_path.glob("*.ttf")])
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    monkeypatch.setattr(page, "_PLOTS", {"map": page.link_map})
    texts, save = set(), page.save_plot

    def save_and_note(plot, *place):
        texts.update(text.get_text() for text in plot.figure.findobj(Text))
        return save(plot, *place)

    monkeypatch.setattr(page, "save_plot", save_and_note)
    links = [{"source": "東京", "target": other} for other in ("大阪", "京都", "Zürich")]
    flows = [{"source": "大阪", "target": "京都", "rate": 0.1}]
    (tmp_path / "s.json").write_text(json.dumps({"topology": {"links": links}, "duration": 0.2, "flows": flows}))
    line = f"compare {tmp_path}/s.json --engine sim --algorithm shortest --seeds 1 --jobs 1 --out {tmp_path}/out"
    done = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert done.exit_code == 0 and done.output.count("no installed font") == 1
    assert {"東京", "node2", "node3", "Zürich"} <= texts
    assert "no installed font" in (tmp_path / "out/report.html").read_text()
