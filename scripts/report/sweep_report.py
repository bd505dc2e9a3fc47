"""The description of a sweep: each setting's accuracy across subjects, and how they differ."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from main.support.errors import InputError
from modules.analysis.paired import MIN_SUBJECTS, PairedDifference, SubjectMean
from Offline_EEGNet.sweep.comparison import Comparison
from Offline_EEGNet.sweep.run import SweepResult
from Offline_EEGNet.sweep.table import Row, baseline_names
from scripts.report.charts import label
from scripts.report.page import Block, Chart, Page, Section, Table, shown, write_page
from scripts.report.paired_blocks import method_text, outcome_text, paired_chart
from scripts.report.printing import warn

REPORT = "report.html"
_MOST_DRAWN = 8
_SHARE = "{:.1%}"


def describe_sweep(result: SweepResult) -> Page:
    """Describe the comparisons. The verdict is about the first that has any subjects."""
    sections = [Section(_title(each), _blocks(each)) for each in result.comparisons]
    problems = []
    if left := result.jobs - result.ran - result.reused:
        problems.append(f"{left} of {result.jobs} jobs have failed or are not done yet.")
    verdict, next_step = "No setting has results that can be compared.", ""
    if leading := next((each for each in result.comparisons if each.subjects), None):
        verdict = " ".join(_verdict(leading))
        if len(result.comparisons) > 1 or leading.stand_in or leading.shuffled:
            verdict = f"{_title(leading)}: {verdict}"
        if len(leading.settings) > 1 and not leading.shuffled:
            next_step = (
                "Train with the setting that you choose, and evaluate it on recordings that were "
                "not in this sweep."
            )
    if left:
        next_step = "Run the sweep again with the same folder, to do the jobs that are left."
    notices = list(_notices(result))
    return Page("Comparing decoders", "", problems, notices, sections, verdict, next_step)


def sweep_page(result: SweepResult) -> Page:
    """Describe the comparisons, and then every row, without the folder that they all share."""
    page = describe_sweep(result)
    folders = [Path(row.config).parent.parts for row in result.rows]
    shared = len(os.path.commonprefix(folders))  # noqa: RUF071 (It compares whole parts here.)
    rows = [replace(row, config=str(Path(*Path(row.config).parts[shared:]))) for row in result.rows]
    every_row = Section("Every configuration", [rows_table(rows)], major=True)
    return replace(page, sections=[*page.sections, every_row])


def write_sweep_report(result: SweepResult) -> Path | None:
    """Write the report in the sweep's folder. The scores are saved, so a failure only warns."""
    try:
        return write_page(sweep_page(result), result.folder / REPORT)
    except InputError as error:
        warn(str(error))
        return None


def rows_table(rows: Sequence[Row]) -> Table:
    baselines, words = baseline_names(rows), ["config", "subject", *rows[0].options]
    scores = ["folds done", "accuracy", *(f"{name}\nbaseline" for name in baselines), "chance"]
    lines = []
    for row in rows:
        done = f"{sum(fold is not None for fold in row.folds)}/{len(row.folds)}"
        shares = (row.accuracy, *map(row.baselines.get, baselines), row.chance)
        cells = (shown(share, _SHARE) for share in shares)
        lines.append([row.config, row.subject, *row.options.values(), done, *cells])
    unfinished = [index for index, row in enumerate(rows) if row.accuracy is None]
    return Table([*words, *scores], lines, unfinished, text_columns=len(words))


def _title(comparison: Comparison) -> str:
    who = "Stand-ins" if comparison.stand_in else "People"
    control = ", with shuffled labels as a control" if comparison.shuffled else ""
    return f"{who}{control} (chance {comparison.chance:.0%})"


def _verdict(comparison: Comparison) -> Iterator[str]:
    best, settings, count = comparison.means[0], comparison.settings, len(comparison.subjects)
    among = f"in {comparison.subjects[0]}" if count == 1 else f"across {count} subjects"
    score = shown(best.mean, _SHARE)
    if best.interval:
        score += f" (95% interval {_interval(best)})"
    if len(settings) == 1:
        yield f"{settings[0]} scores {score} {among}."
    else:
        yield f"{settings[0]} has the highest accuracy {among}, {score}."
    if best.interval and best.interval[0] <= comparison.chance:
        yield f"That is not clearly above chance, which is {comparison.chance:.0%}."
    if count < MIN_SUBJECTS:
        yield f"Intervals and tests need at least {MIN_SUBJECTS} subjects."
    elif len(settings) > 1:
        yield _lead(comparison)
    if len(settings) > 1:
        yield f"Its score is flattered by being the best of {len(settings)}."


def _lead(comparison: Comparison) -> str:
    """Say which of the other settings the best one is shown to beat."""
    others = [found for found in comparison.differences if found.second == 0]
    beaten = sum(found.is_significant for found in others)
    if len(others) == 1:
        (found,) = others
        other = comparison.settings[found.first]
        lead = f"It leads {other} by {100 * (found.mean or 0):.1f} points"
        if found.untested:
            return f"{lead}, which cannot be tested: there is {found.untested}."
        meaning = "more than luck would explain" if beaten else "which could be luck"
        return f"{lead}, {meaning}: {outcome_text(found)}."
    corrected = f"after correcting for {comparison.tests} comparisons"
    if not beaten:
        return f"Its lead over each of the other {len(others)} could be luck, {corrected}."
    return f"It is reliably better than {beaten} of the other {len(others)}, {corrected}."


def _notices(result: SweepResult) -> Iterator[str]:
    if len(result.comparisons) > 1:
        yield (
            "People and stand-ins, shuffled controls and different levels of chance are each "
            "compared apart."
        )
    if result.guessed_subjects:
        yield (
            "Where the recordings name no subject, one is taken from their folder or name: "
            f"{', '.join(result.guessed_subjects)}. To correct that, give each configuration the "
            "key 'subject'."
        )
    counts = Counter(
        (row.subject, row.setting, row.chance, row.shuffled, bool(row.stand_in))
        for row in result.rows
        if row.subject
    )
    if max(counts.values(), default=0) > 1:
        yield "A subject's configurations and seeds are averaged first, so each counts once."


def _blocks(comparison: Comparison) -> list[Block]:
    if not comparison.subjects:
        return list(comparison.left_out)
    means = [
        (f"{rank}", name, f"{found.subjects}", shown(found.mean, _SHARE), _interval(found))
        for rank, (name, found) in enumerate(
            zip(comparison.settings, comparison.means, strict=True), 1
        )
    ]
    titles = ("rank", "setting", "subjects", "accuracy", "95% interval")
    blocks: list[Block] = [*comparison.left_out, Table(titles, means, text_columns=2)]
    if comparison.differences and len(comparison.subjects) >= MIN_SUBJECTS:
        titles = ("ranks", "points", "95% interval", "higher in", "paired t-test")
        differences = [_difference_row(found) for found in comparison.differences]
        blocks += [Table(titles, differences), method_text(comparison.tests)]
    return [*blocks, _chart(comparison)]


def _interval(found: SubjectMean) -> str:
    """Format an interval. Student's can pass 0 or 100%, which no accuracy does."""
    if not found.interval:
        return "-"
    return " to ".join(_SHARE.format(end) for end in np.clip(found.interval, 0, 1))


def _difference_row(found: PairedDifference) -> tuple[str, ...]:
    return (
        f"{found.second + 1} against {found.first + 1}",
        f"{100 * (found.mean or 0):+.1f}",
        " to ".join(f"{100 * end:+.1f}" for end in found.interval or ()) or "-",
        f"{found.higher} of {found.subjects}",
        outcome_text(found),
    )


def _chart(comparison: Comparison) -> Chart:
    drawn = comparison.settings[:_MOST_DRAWN]
    names = [re.sub(r"method=|arguments\.|[^\s=]*\.py:", "", name) for name in drawn]
    caption = "Cross-validated accuracy, with a line for each subject."
    if len(set(names)) < len(names) or any(label(name) != name for name in names):
        names = [f"rank {rank}" for rank in range(1, len(drawn) + 1)]
    if len(drawn) < len(comparison.settings):
        caption += f" Only the best {len(drawn)} of {len(comparison.settings)} settings are drawn."
    percent = 100 * np.array(comparison.accuracies)[:, :_MOST_DRAWN]
    return paired_chart(percent, names, "Accuracy (%)", caption, chance=100 * comparison.chance)
