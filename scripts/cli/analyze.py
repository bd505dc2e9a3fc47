"""`synaptick analyze`: what sessions or a study show, in the terminal, a report and a table."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from main.support.atomic import replacing
from main.support.errors import InputError
from scripts.cli._command import command
from scripts.cli._options import JsonFlag
from scripts.report.printing import print_json, printable, results, warn

if TYPE_CHECKING:
    from scripts.study.reading import ScoredBlock

_SUFFIXES = {"CSV": (".csv", ".txt"), "HTML": (".html", ".htm")}
_KNOWN_SUFFIXES = (
    *(".csv", ".txt", ".tsv", ".xlsx", ".xls", ".ods", ".json", ".parquet", ".mat", ".sav"),
    *(".html", ".htm", ".pdf", ".docx", ".doc", ".md", ".png", ".jpg", ".svg", ".zip", ".gz"),
)
"""Any other ending may be part of a name, as in study.v2."""


@command
def analyze(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SESSION_OR_SUBJECT",
            help="Sessions' folders, ours or RASPy's, or subjects' folders or IDs.",
        ),
    ] = None,
    latest: Annotated[
        bool, typer.Option("--latest", help="Take the newest session under data/raspy/.")
    ] = False,
    report: Annotated[
        Path | None,
        typer.Option("--report", metavar="FILE.html", help="Also write a page with figures."),
    ] = None,
    csv: Annotated[
        Path | None,
        typer.Option("--csv", metavar="FILE", help="Also write a table, with a row a block."),
    ] = None,
    trials: Annotated[
        bool, typer.Option("--trials", help="Give the table a row a trial instead.")
    ] = False,
    measure: Annotated[
        str | None,
        typer.Option(
            "--measure", metavar="COLUMN", help="The main measure for comparing conditions."
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Score and check recorded sessions, or compare conditions across subjects."""
    from main.session import latest_session

    if latest == bool(names):
        raise InputError("Give either the folders of sessions or subjects, or --latest.")
    subjects, sessions = _find_folders(names or [latest_session()])
    if trials and not (csv or (subjects and as_json)):
        raise InputError("--trials chooses the rows of the table. Add --csv FILE.")
    if measure and not subjects:
        raise InputError("--measure is for comparing conditions. Give subjects, not sessions.")
    if csv and report and csv.resolve() == report.resolve():
        raise InputError("--csv and --report name the same file. Give each its own.")
    _require_suffix(csv, "--csv", "CSV")
    _require_suffix(report, "--report", "HTML")
    _require_new(csv)
    if subjects:
        _require_new(report)
        _analyze_study(subjects, sessions, report, csv, trials, measure, as_json)
    else:
        _analyze_sessions(sessions, report, csv, trials, as_json)


def _find_folders(names: Sequence[str | Path]) -> tuple[list[Path], list[Path]]:
    """Return the subjects and the sessions. Sessions alone are spared importing the protocols."""
    from main.session import MANIFEST

    if all(Path(name, MANIFEST).is_file() for name in names):
        return [], [Path(name).resolve() for name in names]
    from scripts.study.reading import find_folders

    return find_folders(names)


def _analyze_study(
    subjects: Sequence[Path],
    sessions: Sequence[Path],
    report: Path | None,
    csv: Path | None,
    trials: bool,
    measure: str | None,
    as_json: bool,
) -> None:
    from scripts.report.page import write_page
    from scripts.report.terminal import print_page
    from scripts.study.comparison import compare_conditions
    from scripts.study.page import study_page
    from scripts.study.reading import read_study
    from scripts.study.table import json_rows, study_frame

    study = read_study(subjects, sessions, blind=not (csv or report))
    comparisons = compare_conditions(study, measure)
    with _writing_table(study.blocks, csv, trials):
        if report:
            write_page(study_page(study, comparisons, full=True), report)
    page = study_page(study, comparisons, full=False)
    if as_json:
        print_json(
            {key: getattr(page, key) for key in ("verdict", "next_step", "problems", "notices")}
            | {"comparisons": [comparison.summary() for comparison in comparisons]}
            | {"rows": json_rows(study_frame(study.blocks, trials))}
            | _files(report, csv)
        )
        return
    print_page(page)
    _print_files(report, csv)


def _analyze_sessions(
    folders: Sequence[Path], report: Path | None, csv: Path | None, trials: bool, as_json: bool
) -> None:
    from main.session import open_session
    from modules.analysis.class_names import class_names
    from modules.analysis.session import analyze_session, in_time_order
    from scripts.report.summary import describe_analysis
    from scripts.report.terminal import print_page

    sessions = in_time_order(map(open_session, folders))
    analyses = [analyze_session(session) for session in sessions]
    blocks = []
    if csv:
        from scripts.study.reading import read_study

        study = read_study([], folders)
        blocks = study.blocks
        for problem in study.problems:
            warn(printable(problem))
    with _writing_table(blocks, csv, trials):
        if report:
            from scripts.report.session_report import write_report

            write_report(sessions, report, analyses=analyses)
    if as_json:
        several = {"sessions": analyses} if len(analyses) > 1 else {}
        print_json(analyses[-1] | several | _files(report, csv))
        return
    for index, (session, analysis) in enumerate(zip(sessions, analyses, strict=True)):
        if index:
            results.rule()
        print_page(describe_analysis(analysis, class_names([session])))
    _print_files(report, csv)


def _require_suffix(path: Path | None, flag: str, form: str) -> None:
    if path and path.suffix.lower() in {*_KNOWN_SUFFIXES} - {*_SUFFIXES[form]}:
        right = path.with_suffix(_SUFFIXES[form][0])
        raise InputError(f"{flag} writes {form}, not {path.suffix}. Name the file {right}.")


def _require_new(path: Path | None) -> None:
    if path and os.path.lexists(path):
        raise InputError(f"{path} already exists, and is never overwritten. Choose another name.")


@contextmanager
def _writing_table(
    blocks: "Sequence[ScoredBlock]", path: Path | None, trials: bool
) -> Iterator[None]:
    """Write the table, which appears only if the block ends well, so a failure leaves no file."""
    if path is None:
        yield
        return
    from scripts.study.table import csv_bytes, study_frame

    content = csv_bytes(study_frame(blocks, trials))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(content)
            file.flush()
            yield
            _require_new(path)
    except OSError as error:
        raise InputError(f"Cannot write the table {path}: {error.strerror}.") from error


def _files(report: Path | None, csv: Path | None) -> dict[str, str | None]:
    paths = {"report": report, "csv": csv}
    return {key: str(path.absolute()) if path else None for key, path in paths.items()}


def _print_files(report: Path | None, csv: Path | None) -> None:
    paths = {"Report": report, "Table": csv}
    if lines := [f"{name}: {path.absolute()}" for name, path in paths.items() if path]:
        results.print(printable("\n".join(["", *lines])))
