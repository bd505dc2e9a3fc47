"""Printing a result's description in the terminal."""

import textwrap
from collections.abc import Iterable

import rich.table

from scripts.report.page import Block, Chart, Facts, Links, Page, Table, Verbatim
from scripts.report.printing import printable, results

_LONGEST_LINE = 100


def print_page(page: Page) -> None:
    """Print everything but the page's title and its figures."""
    if page.verdict:
        _print_paragraph(page.verdict, style="bold")
    if page.next_step:
        _print_paragraph(f"Next step: {page.next_step}")
    print_problems(page.problems)
    for paragraph in filter(None, [page.subtitle, *page.notices]):
        _print_paragraph(paragraph)
    for section in page.sections:
        if section.title and section.blocks:
            results.print(printable(f"\n{section.title}"), style="bold underline")
        previous = None
        for block in section.blocks:
            if isinstance(block, Chart) or (isinstance(block, Table) and not block.rows):
                continue
            if isinstance(previous, Table) or (previous and isinstance(block, Table)):
                results.print()
            _print_block(block)
            previous = block


def print_problems(problems: Iterable[str]) -> None:
    for problem in problems:
        _print_paragraph(f"! {problem}", style="yellow")


def _print_block(block: Block) -> None:
    if isinstance(block, str):
        _print_paragraph(block)
    elif isinstance(block, Verbatim):
        results.print(printable(block.text))
    elif isinstance(block, Links):
        _print_facts(Facts(block.rows))
    elif isinstance(block, Facts):
        _print_facts(block)
    elif isinstance(block, Table):
        _print_table(block)


def _print_paragraph(text: str, style: str | None = None) -> None:
    """Wrap text for a person, but keep it on one line for a pipe or a file."""
    text = printable(text)
    if results.is_terminal:
        width = min(results.width, _LONGEST_LINE)
        text = textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)
    results.print(text, style=style)


def _print_facts(facts: Facts) -> None:
    grid = rich.table.Table.grid(padding=(0, 2))
    grid.add_column(style="bold", no_wrap=True)
    grid.add_column(overflow="fold")
    for line in facts.lines():
        grid.add_row(*map(printable, line))
    results.print(grid, soft_wrap=False)


def _print_table(table: Table) -> None:
    grid = rich.table.Table(box=None, pad_edge=False)
    for index, title in enumerate(table.titles):
        is_text = index < table.text_columns
        grid.add_column(printable(title), justify="left" if is_text else "right", overflow="fold")
    for index, row in enumerate(table.rows):
        grid.add_row(*map(printable, row), style="yellow" if index in table.flagged else None)
    results.print(grid, soft_wrap=False)
