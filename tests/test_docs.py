"""The manual stays true: its links lead somewhere, its commands parse, and the quick ones run.

A block fenced as "sh tested" or "python tested" is run, in page order, in an empty folder. One
with "file=NAME" is saved there first.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from main.planning.model import load_model
from scripts.cli._app import COMMANDS, load_command
from scripts.reference.__main__ import FOLDER, PAGES
from tests.support import ROOT, write

MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCED = re.compile(r"^```([^\n]*)\n(.*?)^```", re.M | re.S)
TESTED = [page for page in MANUAL if re.search(r"^```\w+ tested", page.read_text("utf-8"), re.M)]


def for_each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def blocks(page):
    return [(info.split(), body) for info, body in FENCED.findall(page.read_text("utf-8"))]


def prose(page):
    return FENCED.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def command_lines(page):
    """The words after `synaptick`, for every use in a block or in a sentence."""
    lines = [" ".join(code.split()) for code in re.findall(r"`([^`]+)`", prose(page))]
    for info, body in blocks(page):
        lines += body.replace("\\\n", " ").splitlines() if info[:1] == ["sh"] else []
    for line in lines:
        if used := re.match(r"\s*synaptick ([a-z_]+( [^|&>]*)?)", line):
            yield shlex.split(re.sub(r"[][]", "", used[1]), comments=True)


@for_each(MANUAL)
def test_links_and_source_paths_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
    source = r"(?<![\w/])(?:tests|main|modules|scripts|Offline_EEGNet|SJtools)/[\w/]+\.py"
    for path in re.findall(source, page.read_text("utf-8")):
        assert (ROOT / path).exists(), path
    for module in re.findall(r"-m ((?:scripts|SJtools)[\w.]+)", page.read_text("utf-8")):
        path = ROOT / module.replace(".", "/")
        assert path.with_suffix(".py").exists() or (path / "__main__.py").exists(), module


@for_each(MANUAL)
def test_commands_use_real_flags_and_models(page):
    assert all(info for info, _ in blocks(page)), "a block does not say its language"
    for name, *words in command_lines(page):
        assert name in COMMANDS
        flags = {flag for p in load_command(name).params for flag in p.opts + p.secondary_opts}
        assert {w.split("=")[0] for w in words if w.startswith("--")} <= flags | {"--help"}, words
        if name in ("run", "validate") and words and re.match(r"(demo|exp|sim)/", words[0]):
            load_model(words[0], [words[i + 1] for i, w in enumerate(words) if w == "--set"])


@for_each(TESTED)
def test_the_quick_examples_run(page, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for (language, *marks), body in blocks(page):
        for mark in marks:
            if mark.startswith("file="):
                write(tmp_path / mark.removeprefix("file="), body)
        if "tested" in marks:
            runner = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"]}[language]
            finished = subprocess.run(
                [*runner, body],
                cwd=tmp_path,
                env=os.environ | {"PATH": path},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
            )
            assert finished.returncode == 0, f"{body}\n{finished.stdout}{finished.stderr}"


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\]\((docs/[^)#]+\.md)", prose(MANUAL[0])))
    assert listed == {page.relative_to(ROOT).as_posix() for page in MANUAL[1:]}


@pytest.mark.parametrize("name", PAGES)
def test_the_reference_is_what_the_code_says(name):
    assert (FOLDER / name).read_text("utf-8") == PAGES[name](), "run: python -m scripts.reference"
