"""Reading what a step says to the participant: its break, its instructions and its questions."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from string import ascii_lowercase
from typing import NamedTuple

from main.support.errors import Place, Problems
from main.support.schema import YamlSection
from main.support.yaml_file import Entry, parse_value
from modules.analysis.headline import unknown_summary

TALK_KEYS = ("break_s", "instructions", "questions")
MAX_BREAK_S = 3600
MAX_QUESTIONS = 30
MAX_POINTS = 21
MAX_CHOICES = 9
MAX_INSTRUCTIONS = 1200
MAX_PARAGRAPHS = 12
MAX_QUESTION_TEXT = 300
MAX_LABEL = 80
"""The limits on texts are in characters. They keep everything readable on one screen."""
RESERVED_NAMES = frozenset(
    {"subject", "protocol", "visit", "day", "step", "block", "order", "trial"}
    | {"condition", "code", "blinded", *unknown_summary()}
)
"""The columns of a study's table, in which each question gets one too."""

_NAME = r"[a-z][a-z0-9_]{0,39}"
_QUESTION_KEYS = ("text", "scale", "labels", "choices")


@dataclass(frozen=True)
class Question:
    """A scale, whose options are whole numbers, or a choice, whose options are texts."""

    name: str
    place: Place
    text: str
    options: tuple[int, ...] | tuple[str, ...]
    labels: tuple[str, ...] = ()
    """What the two ends of a scale mean, if that is stated."""

    @property
    def is_scale(self) -> bool:
        return isinstance(self.options[0], int)

    @property
    def keys(self) -> tuple[str, ...]:
        """What to type for each option."""
        if self.is_scale:
            return tuple(map(str, self.options))
        # Numbers would be mistaken for options such as "2 hours".
        has_numbers = any(re.search(r"\d", str(option)) for option in self.options)
        return tuple((ascii_lowercase if has_numbers else "123456789")[: len(self.options)])


class Talk(NamedTuple):
    """The break and the instructions come before a step, and the questions after it."""

    break_s: float = 0.0
    instructions: tuple[str, ...] = ()
    """The paragraphs."""
    questions: tuple[Question, ...] = ()


def read_talk(step: YamlSection, kind: str, problems: Problems) -> Talk:
    """Read the `TALK_KEYS` of a step of this `kind`."""
    listed = step.get("questions")
    if listed.value and kind != "run":
        problems.add(listed.place, "only a 'run' step takes 'questions'. Move them to one.")
    return Talk(
        _read_break(step.get("break_s"), problems),
        _read_instructions(step.get("instructions"), problems),
        _read_questions(listed, problems),
    )


def check_shared_names(talks: Iterable[Talk], problems: Problems) -> None:
    """Refuse questions of one name whose answers differ in meaning, since they share a column."""
    first: dict[str, Question] = {}
    for question in (question for talk in talks for question in talk.questions):
        other = first.setdefault(question.name, question)
        if (set(other.options), other.labels) != (set(question.options), question.labels):
            problems.add(
                question.place,
                f"the question '{question.name}' has other options or labels on line "
                f"{other.place.line}. Make them the same, or give it another name.",
            )


def _read_break(entry: Entry, problems: Problems) -> float:
    if entry.value is None:
        return 0.0
    if (seconds := _number(entry)) is not None and 0 <= seconds <= MAX_BREAK_S:
        return seconds
    problems.add(entry.place, f"'break_s' must be a number of seconds from 0 to {MAX_BREAK_S}.")
    return 0.0


def _read_instructions(entry: Entry, problems: Problems) -> tuple[str, ...]:
    if entry.value is None:
        return ()
    if isinstance(entry.value, dict | list):
        problems.add(entry.place, "'instructions' must be text. Write '|', and indent it below.")
        return ()
    text = str(entry.plain(as_text=True)).strip()
    # YAML's `|` keeps the blank line between paragraphs, and its `>` leaves one line's end.
    blank_line = r"\n\s*\n"
    between = rf"{blank_line}|\n(?=\s*(?:[-*•]|\d+[.)]) )" if re.search(blank_line, text) else "\n"
    paragraphs = tuple(filter(None, map(_one_line, re.split(between, text))))
    if sum(map(len, paragraphs)) > MAX_INSTRUCTIONS or len(paragraphs) > MAX_PARAGRAPHS:
        problems.add(
            entry.place,
            f"'instructions' must fit on one screen: at most {MAX_INSTRUCTIONS:,} characters, in "
            f"at most {MAX_PARAGRAPHS} paragraphs.",
        )
    return paragraphs


def _read_questions(listed: Entry, problems: Problems) -> tuple[Question, ...]:
    if listed.value is None:
        return ()
    if not isinstance(listed.value, dict):
        problems.add(
            listed.place,
            "'questions' must give each question under its name, with no dash, as in "
            "'effort: {text: How hard was it, scale: [1, 7]}'.",
        )
        return ()
    if len(listed.value) > MAX_QUESTIONS:
        problems.add(listed.place, f"a step has more than the limit of {MAX_QUESTIONS} questions.")
        return ()
    questions = (_read_question(name, entry, problems) for name, entry in listed.value.items())
    return tuple(filter(None, questions))


def _read_question(name: str, entry: Entry, problems: Problems) -> Question | None:
    problems_before, title = len(problems), f"the question '{name[:60]}'"
    if not re.fullmatch(_NAME, name):
        problems.add(entry.place, f"name {title} with 1 to 40 of a-z, 0-9 and _, a letter first.")
    elif name in RESERVED_NAMES:
        problems.add(entry.place, f"a study's table has its own '{name}'. Rename {title}.")
    keys = YamlSection(entry, title, problems, _QUESTION_KEYS)
    text = _read_text(keys.get("text"), f"the 'text' of {title}", MAX_QUESTION_TEXT, problems)
    options: tuple[int, ...] | tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    if ("scale" in keys.entries) == ("choices" in keys.entries):
        problems.add(entry.place, f"{title} needs either 'scale: [1, 7]' or 'choices: [A, B]'.")
    elif "scale" in keys.entries:
        options = _read_scale(keys.get("scale"), problems)
        labels = _read_labels(keys.get("labels"), problems)
    elif "labels" in keys.entries:
        problems.add(keys.get("labels").place, "only a scale has 'labels'. Remove them.")
    else:
        options = _read_choices(keys.get("choices"), problems)
    if len(problems) > problems_before or not options:
        return None
    return Question(str(name), entry.place, text, options, labels)


def _read_scale(entry: Entry, problems: Problems) -> tuple[int, ...]:
    ends = [_number(end) for end in entry.value] if isinstance(entry.value, list) else []
    whole = [int(end) for end in ends if end is not None and end.is_integer()]
    if len(ends) == len(whole) == 2 and 0 < whole[1] - whole[0] < MAX_POINTS:
        return tuple(range(whole[0], whole[1] + 1))
    problems.add(
        entry.place,
        "'scale' must give its lowest and its highest whole number, as in [1, 7]. It can have "
        f"2 to {MAX_POINTS} points.",
    )
    return ()


def _read_labels(entry: Entry, problems: Problems) -> tuple[str, ...]:
    if entry.value is None:
        return ()
    if not (isinstance(entry.value, list) and len(entry.value) == 2):
        problems.add(
            entry.place,
            "'labels' must name the scale's two ends, as in [Very easy, Very hard]. Put a label "
            "that has a comma in quotes.",
        )
        return ()
    return tuple(_read_text(label, "a label", MAX_LABEL, problems) for label in entry.value)


def _read_choices(entry: Entry, problems: Problems) -> tuple[str, ...]:
    if not (isinstance(entry.value, list) and 2 <= len(entry.value) <= MAX_CHOICES):
        problems.add(entry.place, f"'choices' must list 2 to {MAX_CHOICES}, as in [Yes, No].")
        return ()
    choices = tuple(_read_text(choice, "a choice", MAX_LABEL, problems) for choice in entry.value)
    if all(choices) and len(set(map(str.casefold, choices))) < len(choices):
        problems.add(entry.place, "two of the 'choices' are the same. Remove one.")
    return choices


def _read_text(entry: Entry, title: str, longest: int, problems: Problems) -> str:
    """Read text as it was spelled, so that `no`, `null` and `007` stay what they are."""
    if isinstance(entry.value, dict | list):
        problems.add(entry.place, f"{title} must be text. Put it in quotes.")
        return ""
    text = _one_line(entry.spelling or str(entry.value or ""))
    if not 0 < len(text) <= longest:
        problems.add(entry.place, f"{title} must have 1 to {longest} characters.")
    return text


def _one_line(text: str) -> str:
    return re.sub(r"[ \t\r\n]+", " ", text).strip()


def _number(entry: Entry) -> float | None:
    is_quoted = isinstance(entry.value, str) and not entry.value.startswith(("[", "{"))
    value = parse_value(entry.value).value if is_quoted else entry.value
    return float(value) if type(value) in (int, float) else None
