"""A study's result, for the terminal and the HTML report."""

from collections import Counter
from collections.abc import Sequence
from statistics import mode

from modules.analysis.paired import MIN_SUBJECTS, PairedDifference
from scripts.protocol.shared_settings import setting_differences
from scripts.report import charts
from scripts.report.page import Block, Chart, Page, Section, Table, shown
from scripts.report.paired_blocks import (
    amount,
    difference_row,
    differences_chart,
    differences_table,
    interval_text,
    means_table,
    method_text,
    outcome_text,
    paired_chart,
)
from scripts.study.comparison import (
    PEOPLE,
    TITLES,
    Comparison,
    Measure,
    first_places,
    value_of,
)
from scripts.study.questions import questions_section, scale_of
from scripts.study.reading import ScoredBlock, Study
from scripts.study.table import answers_of

_MAX_CHARTED_PAIRS = 3


def study_page(study: Study, comparisons: Sequence[Comparison], full: bool) -> Page:
    """Describe a study. The verdict is about the first comparison.

    Without `full`, the figures and the secondary measures are left out.
    """
    problems, notices, sections = list(study.problems), list(study.notices), []
    several = len(comparisons) > 1
    for comparison in comparisons:
        name = _pool_name(comparison)
        prefix = f"{name}: " if several else ""
        problems += [prefix + problem for problem in _problems(comparison)]
        sections.append(Section(name, _main_blocks(comparison, full), major=several))
        sections.append(_orders_section(comparison))
        if full:
            sections += [_secondary_section(comparison), _choices_section(comparison)]
            sections.append(questions_section(comparison.blocks))
    if several:
        notices.append(
            "Different protocols are never pooled, nor are people and stand-ins, so there are "
            f"{len(comparisons)} comparisons. The verdict is about the first."
        )
    stand_ins = dict.fromkeys(b.subject or b.session.name for b in study.blocks if b.stand_in)
    # The verdict says so if the whole study is of stand-ins.
    if stand_ins and not (comparisons and all(block.stand_in for block in study.blocks)):
        notices.append(f"These are stand-ins, not people: {', '.join(stand_ins)}.")
    if full or not comparisons:
        sections.append(_blocks_section(study.blocks, several))
    subjects = {block.subject for block in study.blocks} | {name for name, _ in study.visits}
    days = sorted(str(block.day) for block in study.blocks if block.day)
    size = f"{_count(len(subjects - {None}), 'subject')}, {_count(len(study.blocks), 'block')}"
    subtitle = " · ".join(filter(None, [size, " to ".join(dict.fromkeys(days[:1] + days[-1:]))]))
    return Page("Study", subtitle, problems, notices, sections, *_verdict(study, comparisons))


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _pool_name(comparison: Comparison) -> str:
    return f"{comparison.pool.protocol}, with {comparison.pool.origin}"


def _verdict(study: Study, comparisons: Sequence[Comparison]) -> tuple[str, str]:
    if study.blinded:
        return (
            "The study is blinded, so its conditions' names and scores are not shown.",
            "When all its visits are over, add --report FILE or --csv FILE, which unblind it.",
        )
    if not comparisons:
        return (
            "These blocks belong to no two conditions, so there is nothing to compare.",
            "Work from the table that --csv writes, or give the protocol conditions.",
        )
    first = comparisons[0]
    text, next_step = _finding(first.main, first.pool.conditions)
    if len(comparisons) > 1:
        text = f"{_pool_name(first)}: {text}"
    if first.pool.origin != PEOPLE:
        text += f" These are {first.pool.origin}, so this does not predict how people will do."
        next_step = "Once the rehearsal looks right, run the protocol with people."
    if unlike := _unlike_visits(first):
        text += (
            " It pools visits that were run with different settings or versions of the protocol: "
            f"{_count(len(unlike), 'visit')} unlike the rest."
        )
        next_step = (
            "Check the table's columns 'settings' and 'protocol_digest'. If the difference "
            "matters, leave those subjects out, or analyse the table yourself."
        )
    if first.left_out:
        next_step = f"Complete or restore the blocks of {', '.join(first.left_out)}."
    return text, next_step


def _finding(main: Measure, names: Sequence[str]) -> tuple[str, str]:
    subjects, differences = _count(len(main.subjects), "subject"), main.differences
    if len(main.subjects) < MIN_SUBJECTS:
        return (
            f"There are too few subjects to compare the conditions: {len(main.subjects)} with "
            f"{main.title} in every condition, and a test needs at least {MIN_SUBJECTS}.",
            "Run more subjects.",
        )
    if all(found.p is None for found in differences):
        listed = "; ".join(_difference_text(found, names) for found in differences)
        return (
            f"The difference in {main.title} is the same in all {subjects}, so it has no "
            f"variance and cannot be tested: {listed}.",
            "Check that the measure is not at its floor or ceiling, and that no subject is a copy.",
        )
    clear = [found for found in differences if found.is_significant]
    # A difference that cannot be tested is not thereby absent.
    untested = [found for found in differences if found.p is None]
    listed = "; ".join(
        _difference_text(found, names)
        for found in (differences if len(differences) == 1 else clear + untested)
    )
    detail = f": {listed}." if listed else "."
    if len(differences) > 1:
        detail = f", after correcting for {len(differences)} comparisons{detail}"
    if clear:
        return (
            f"Across {subjects}, the conditions differ in {main.title}{detail}",
            "Report the difference with its interval, and the other measures as secondary.",
        )
    return (
        f"Across {subjects}, the test shows no clear difference in {main.title}{detail}",
        "Report the interval, because a difference anywhere within it is still possible.",
    )


def _difference_text(found: PairedDifference, names: Sequence[str]) -> str:
    text = f"'{names[found.second]}' less '{names[found.first]}' is {amount(found.mean, '+')}"
    if found.p is None:
        return f"{text} in every subject"
    return f"{text} (95% interval {interval_text(found.interval, '+')}; {outcome_text(found)})"


def _problems(comparison: Comparison) -> list[str]:
    main, found = comparison.main, []
    if comparison.left_out:
        found.append(
            f"Left out of the comparison, for lack of {main.title} in some condition: "
            f"{', '.join(comparison.left_out)}."
        )
    counted = [block for block in comparison.blocks if value_of(block, main.name) is not None]
    counts = Counter((block.subject, block.condition) for block in counted)
    conditions = comparison.pool.conditions
    uneven = [s for s in main.subjects if len({counts[s, name] for name in conditions}) > 1]
    lists = {
        "These subjects have more blocks in one condition than in another": uneven,
        f"These blocks give no {main.title}, and are not in the means": [
            _block_name(block)
            for block in comparison.blocks
            if block.scores.values and value_of(block, main.name) is None
        ],
        "These blocks were cut short or halted, and count because the operator accepted them": [
            _block_name(block) for block in counted if block.accepted
        ],
    }
    found += [f"{text}: {', '.join(names)}." for text, names in lists.items() if names]
    firsts = first_places(comparison)
    if max(firsts.values()) - min(firsts.values()) > 1:
        began = ", ".join(f"{count} with '{name}'" for name, count in firsts.items())
        found.append(
            f"The orders are not balanced: the subjects began {began}. Practice or fatigue could "
            "pass for a difference between conditions."
        )
    if unlike := _unlike_visits(comparison):
        found.append(
            "The protocol's file or its --set was not the same in every visit that is compared. "
            f"These differ from the commonest: {', '.join(unlike)}."
        )
    return found


def _unlike_visits(comparison: Comparison) -> list[str]:
    """Name the compared visits whose protocol's file or `--set` is not the commonest, and how."""
    blocks = [
        block
        for block in comparison.blocks
        if block.subject in comparison.main.subjects
        and value_of(block, comparison.main.name) is not None
    ]
    if not blocks:
        return []
    digest, settings = mode((b.protocol_digest, tuple(b.settings.items())) for b in blocks)
    visits: dict[str, dict[str, None]] = {}
    for block in blocks:
        differences = setting_differences(block.settings, dict(settings))
        if block.protocol_digest != digest:
            differences.append("another version of the file")
        for text in differences:
            visits.setdefault(f"{block.subject}'s visit {block.visit}", {})[text] = None
    return [f"{visit} ({', '.join(texts)})" for visit, texts in visits.items()]


def _block_name(block: ScoredBlock) -> str:
    return f"{block.subject}'s {block.session.name}"


def _main_blocks(comparison: Comparison, full: bool) -> list[Block]:
    main, names = comparison.main, comparison.pool.conditions
    key = f" ({main.name})" if main.name in TITLES else ""
    blocks: list[Block] = [
        f"The main measure is {main.title}{key}. Each subject counts once, with the mean of their "
        f"blocks in each condition. {method_text(len(main.differences))}"
    ]
    if not main.subjects:
        return blocks
    if full:
        blocks.append(_chart(main, comparison, "The main measure, with a line a subject."))
    if full and len(main.differences) <= _MAX_CHARTED_PAIRS:
        blocks.append(differences_chart(main.values, main.differences, names, _axis_title(main)))
    return [
        *blocks,
        means_table(main.means, names, "Condition"),
        differences_table(main.differences, names),
    ]


def _chart(measure: Measure, comparison: Comparison, caption: str) -> Chart:
    if scale := scale_of(measure.name, comparison.blocks):
        caption += " An interval is drawn only as far as the scale goes."
    names = comparison.pool.conditions
    return paired_chart(measure.values, names, _axis_title(measure), caption, scale=scale)


def _axis_title(measure: Measure) -> str:
    return TITLES.get(measure.name) or charts.label(measure.name.rpartition(".")[2])


def _orders_section(comparison: Comparison) -> Section:
    first = Counter(orders[0] for orders in comparison.orders.values())
    every = Counter(order for orders in comparison.orders.values() for order in orders)
    rows = []
    for order in sorted(every):
        lacking = "" if set(order) == set(comparison.pool.conditions) else " (incomplete)"
        rows.append((", ".join(order) + lacking, f"{first[order]}", f"{every[order]}"))
    table = Table(("Order", "subjects, at their first visit", "all visits"), rows)
    return Section("Balance of the orders", [table] if rows else [])


def _secondary_section(comparison: Comparison) -> Section:
    names, measures = comparison.pool.conditions, comparison.secondary
    if not measures:
        return Section("Secondary measures", [])
    means = [
        (m.title, f"{len(m.subjects)}", *(amount(found.mean) for found in m.means))
        for m in measures
    ]
    tests = [(m.title, *difference_row(found, names)) for m in measures for found in m.differences]
    titles = ("Measure", "difference", "subjects", "mean", "95% interval", "paired t-test")
    blocks: list[Block] = [
        "These are exploratory. Their p values are not corrected for the number of measures, so "
        "one may be small by chance. Each uses the subjects who have it in every condition.",
        Table(("Mean", "subjects", *names), means),
        Table(titles, tests, text_columns=2),
    ]
    blocks += [
        _chart(measure, comparison, f"Secondary: {measure.title}.")
        for measure in measures
        if measure.name not in TITLES
    ]
    return Section("Secondary measures", blocks)


def _choices_section(comparison: Comparison) -> Section:
    names = comparison.pool.conditions
    counts = Counter(
        (question, answer, block.condition)
        for block in comparison.blocks
        for question, answer in answers_of(block).items()
        if isinstance(answer, str)
    )
    rows = [
        (question, answer, *(f"{counts[question, answer, name]}" for name in names))
        for question, answer in sorted({key[:2] for key in counts})
    ]
    blocks: list[Block] = [
        "The number of blocks after which each answer was chosen. These are not tested.",
        Table(("Question", "answer", *names), rows, text_columns=2),
    ]
    return Section("Choices", blocks if rows else [])


def _blocks_section(blocks: Sequence[ScoredBlock], major: bool) -> Section:
    patterns = {"trials": "{:,}", "hits": "{:,}", "wrong": "{:,}", "net_per_min": "{:.1f}"}
    rows = [
        (
            block.subject or "",
            shown(block.visit, "{}"),
            block.step or block.session.name,
            block.condition or "",
            block.status or "",
            *(shown(block.scores.values.get(key), pattern) for key, pattern in patterns.items()),
        )
        for block in blocks
    ]
    titles = ("Subject", "visit", "step", "condition", "status")
    titles_of_scores = ("trials", "hits", "wrong", "net a minute")
    flagged = [row for row, block in enumerate(blocks) if block.status != "completed"]
    table = Table((*titles, *titles_of_scores), rows, flagged, len(titles))
    return Section("Blocks", [table] if rows else [], major)
