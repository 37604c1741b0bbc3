"""Text stays text in a spreadsheet, on a terminal and in Markdown."""

import pytest
from markdown_it import MarkdownIt

from dsagd.escaping import csv_cell, markdown, printable


@pytest.mark.parametrize("text", ["=1+1", "@SUM(1)", "+A1", "-2+3", " =1", "-1e3+cmd|x", "\t=1"])
def test_a_formula_is_marked_as_text(text):
    assert csv_cell(text).startswith("'")


@pytest.mark.parametrize("text", ["-1", "+1", "-.5", "-1.5e-07", "-inf", "-", "a=b", "<=50K", "é"])
def test_numbers_and_plain_labels_are_left_alone(text):
    assert csv_cell(text) == text


def test_a_terminal_gets_no_control_character():
    assert printable("\x1b[2J\x9b\r\n\u202eé\udcff") == r"\x1b[2J\x9b\r\n\u202eé\udcff"
    assert printable("a\n\x07", lines=True) == "a\n\\x07"


@pytest.mark.parametrize("text", ["<b>a</b>", "![a](b)", "a|b", "*a* _b_ `c` ~~d~~", "&lt;\\"])
def test_markdown_renders_as_the_text_itself(text):
    tokens = MarkdownIt("gfm-like", {"linkify": False}).parse(f"| {markdown(text)} |\n|---|\n")
    (cell,) = [token.children for token in tokens if token.type == "inline"]
    assert [(part.type, part.content) for part in cell] == [("text", text)]


def test_markdown_keeps_a_setting_readable():
    assert markdown("tracked_dsagd l2=1e-4") == "tracked_dsagd l2=1e-4"
