"""One description, as the terminal, a report and a notebook show it."""

import html
import subprocess
import sys

from scripts.report.page import Facts, Page, Section, Table, Verbatim, notebook_html, write_page
from scripts.report.terminal import print_page


def text(number):
    return f"[red]<b>{number}\x1b"


def test_users_text_stays_text_in_every_place_of_every_renderer(tmp_path, capsys):
    blocks = [
        text(0),
        Verbatim(text(1)),
        Facts([(text(2), [text(3), text(4)]), ("unknown", None)]),
        Table([text(5)], [[text(6)]]),
        Table(["no rows"], []),
    ]
    sections = [Section(text(10), blocks)]
    page = Page("Title", text(7), [text(8)], [text(9)], sections, text(11), text(12))
    print_page(page)
    pages = [write_page(page, tmp_path / "page.html").read_text("utf-8"), notebook_html(page)]
    assert not any("<b>" in shown for shown in pages)
    for shown in (capsys.readouterr().out, *map(html.unescape, pages)):
        assert all(f"[red]<b>{number}\\x1b" in shown for number in range(13))
        assert shown.index("<b>11") < shown.index("<b>12") < shown.index("<b>8")
        assert not any(left_out in shown for left_out in ("\x1b", "unknown", "no rows"))


def test_a_notebook_gets_no_maths_and_no_style_for_its_own_page():
    shown = notebook_html(Page("$a$", "", [], [], []), ["Careful."])
    assert "$a$" not in shown and "Careful." in shown and "body" not in shown


def test_a_summary_imports_nothing_for_figures_or_html():
    code = "import sys, scripts.report.summary; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"matplotlib", "jinja2", "mne"} & set(done.stdout.split())
