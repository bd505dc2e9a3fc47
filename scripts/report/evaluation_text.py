"""How a terminal shows an evaluation."""

from collections.abc import Iterator

from rich.table import Column, Table

from Offline_EEGNet.evaluate.run import EvaluationResult, Figures
from scripts.report.printing import printable


def terminal_report(result: EvaluationResult) -> Iterator[str | Table]:
    """What to print, in order."""
    overall = result.overall
    named = [(printable(name), figures) for name, figures in result.by_config]
    if len(named) > 1:
        named.append(("All together", overall))
    yield f"Decoder: {result.decoder}"
    if result.stand_in:
        yield f"The data is from a stand-in, not a person: {printable(result.stand_in)}"
    yield f"\nAccuracy on one-second windows, where chance is {overall.chance:.0%}:"
    titles = ["", "accuracy", "95% interval", "trials", "flagged"]
    yield _table(titles, [[name, *_accuracy_cells(figures)] for name, figures in named])
    if overall.confusion:
        rows = [
            [cued, *(f"{count / sum(row.values()):.0%}" for count in row.values())]
            for cued, row in overall.confusion.items()
        ]
        yield ""
        yield _table(["cued \\ decoded", *next(iter(overall.confusion.values()))], rows)
    if overall.speed:
        rows = [[name, *(_share(own.speed.get(k)) for k in overall.speed)] for name, own in named]
        yield "\nThe cursor's mean share of full speed, from 1.5 s after the cue:"
        yield _table(["", *overall.speed], rows)


def _accuracy_cells(figures: Figures) -> list[str]:
    if figures.accuracy is None or figures.interval is None:
        return ["none", "-", str(figures.trials), _share(figures.flagged)]
    interval = "{:.1%} to {:.1%}".format(*figures.interval)
    return [f"{figures.accuracy:.1%}", interval, str(figures.trials), _share(figures.flagged)]


def _share(value: float | None) -> str:
    return "-" if value is None else f"{value:.0%}"


def _table(titles: list[str], rows: list[list[str]]) -> Table:
    numbers = (Column(title, justify="right", no_wrap=True) for title in titles[1:])
    table = Table(Column(titles[0], overflow="fold"), *numbers, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    return table
