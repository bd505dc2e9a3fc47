"""answers.json: a block's questions and answers, kept in its session to travel with it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from main.support.atomic import replacing
from main.support.errors import InputError
from main.support.stored_json import JsonFormat
from scripts.protocol.talk import Question

ANSWERS_FILE = "answers.json"
FORMAT = JsonFormat(
    "list of answers", "Restore it from a backup, or delete it.", "synaptick-answers", version=1
)


class _StoredAnswers(BaseModel):
    questions: dict[str, dict[str, Any]] = {}
    answers: dict[str, int | float | str] = {}
    entered_by: dict[str, str] = {}
    """For each answer: "participant", "operator" or "stand-in"."""


def read_answers(session: Path) -> dict[str, int | float | str]:
    """Return a session's answers by their questions' names. One that is missing has no key."""
    return _load(session).answers


def read_questions(session: Path) -> dict[str, dict[str, Any]]:
    """Return the wording of a session's questions by their names, answered or not."""
    return _load(session).questions


def write_answers(
    session: Path,
    questions: Sequence[Question],
    answers: Mapping[str, int | float | str],
    entered_by: Mapping[str, str],
) -> None:
    """Store all the `answers` so far. `entered_by` need only name those that are new."""
    stored = _StoredAnswers()
    with suppress(InputError):  # progress.json has the answers, so a damaged copy is replaced.
        stored = _load(session)
    # An answer keeps the wording that it was given to, even if the protocol is edited later.
    kept = {name for name in stored.answers if name not in entered_by}
    stored.questions |= {each.name: _describe(each) for each in questions if each.name not in kept}
    stored.answers = dict(answers)
    known = stored.entered_by | dict(entered_by)
    stored.entered_by = {name: who for name, who in known.items() if name in answers}
    with replacing(session / ANSWERS_FILE) as file:
        file.write(FORMAT.encode(stored.model_dump()))


def _load(session: Path) -> _StoredAnswers:
    path = session / ANSWERS_FILE
    return FORMAT.load(path, _StoredAnswers) if path.exists() else _StoredAnswers()


def _describe(question: Question) -> dict[str, Any]:
    if not question.is_scale:
        return {"text": question.text, "choices": list(question.options)}
    ends = [question.options[0], question.options[-1]]
    return {"text": question.text, "scale": ends, "labels": list(question.labels)}
