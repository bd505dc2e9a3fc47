from types import SimpleNamespace

import pytest

from main.support.errors import InputError
from scripts.protocol import asking

STEP = SimpleNamespace(name="reach")


def operator_piping(monkeypatch, lines, rehearsal):
    lines = iter(lines)
    monkeypatch.setattr(asking.os, "isatty", lambda _: False)
    monkeypatch.setattr(asking, "_read_line", lambda: next(lines, None))
    return asking.Operator(rehearsal)


def test_a_rehearsal_that_nobody_attends_runs_every_step(monkeypatch):
    operator = operator_piping(monkeypatch, [], rehearsal=True)
    assert [operator.ask(STEP) for _ in range(3)] == ["run"] * 3


@pytest.mark.parametrize(("lines", "rehearsal"), [([], False), (["skip\n", "?\n"], True)])
def test_otherwise_a_missing_answer_is_never_a_yes(monkeypatch, lines, rehearsal):
    operator = operator_piping(monkeypatch, lines, rehearsal)
    if lines:
        assert operator.ask(STEP) == "skip"
    with pytest.raises(InputError, match="No answer came"):
        operator.ask(STEP)
