"""Menus of words, and reading them from a file."""

# ruff: noqa: SIM118 (a menu is no dict)

import numpy as np
import pytest

from main.support.errors import InputError
from modules.choice.menu import UNDO
from modules.choice.menus import open_menu
from tests.support import synaptick_json

MENU = """\
- yes
- 007
- null
- sleep
- Water: I would like water.
- Pain:
    - Rücken
    - Голова
    - More: [yes, Go back]
- Light:
    serial: ON
    marker: 010
- Name:
    type: "Ann "
- Save:
    press: ctrl+s
"""


@pytest.fixture
def board(tmp_path):
    def read(text=MENU):
        (tmp_path / "menu.yaml").write_text(text, encoding="utf-8")
        return open_menu(tmp_path / "menu.yaml", "en", True)

    return read


def labels(menu):
    return [key.label for key in menu.keys()]


def test_keys_do_what_the_file_says(board):
    menu = board()
    assert labels(menu)[:4] == ["yes", "007", "null", '"sleep"']
    assert [menu.press(name) for name in ["007", '"sleep"', "Water", "Light", "Pain"]] == [
        [{"speak": "007"}],
        [{"speak": "sleep"}],
        [{"speak": "I would like water."}],
        [{"serial": "ON"}, {"marker": "010"}],
        [],
    ]
    assert labels(menu) == ["Rücken", "Голова", "More", "Go back"]
    assert menu.press("Pain/Голова") == [{"speak": "Голова"}]
    assert menu.text == "007 sleep I would like water. Light Голова"
    assert labels(menu)[0] == "yes"


def test_every_press_is_undone_and_any_text_is_reached(board):
    menu, rng, seen = board(), np.random.default_rng(0), []
    for _ in range(200):
        seen.append((menu.text, labels(menu)))
        assert len({key.name for key in menu.keys()}) == len(menu.keys()) <= menu.most_keys
        menu.press(menu.random_key(rng))
    while menu.can_undo:
        menu.undo()
        assert (menu.text, labels(menu)) == seen.pop()
    assert not seen
    goal = menu.check_goal("RÜCKEN water  go back yes")
    assert goal == "Rücken I would like water. Go back yes"
    for step in range(300):
        name = menu.random_key(rng) if step < 60 and step % 2 else menu.next_key(goal)
        assert name in [UNDO, *(key.name for key in menu.keys())]
        menu.undo() if name == UNDO else menu.press(name)
        if menu.text == goal:
            break
    assert menu.text == goal
    with pytest.raises(ValueError, match="this menu's words"):
        menu.check_goal("yes perhaps")


def test_undo_erases_typed_text_unless_the_caret_may_have_moved(board):
    menu = board()
    for name in ["Name", "Save", "Name"]:
        menu.press(name)
    assert [menu.undo() for _ in range(3)] == [[{"press": "backspace"}] * 4, [], []]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("words: [a, b]", 1, "a list of keys"),
        ("- a\n- b\n- A", 3, "already a key on line 1"),
        ("- a\n-\n- b", 2, "is empty"),
        ("- a\n- b: []", 2, "a list of keys"),
        ("- a\n- Pain\n    - Head", 2, "put a colon"),
        ("- a\n- Light:\n  serial: on", 2, "indent"),
        ("- a:\n    run: ls", 2, "has no key 'run'"),
        ("- a:\n    serial: {port: COM3}", 2, "must be text"),
        ('- a:\n    serial: "one\\ntwo"', 2, "line break"),
        ("- a\n- " + "b" * 61, 2, "limit is 60"),
        ("".join(f"- k{n}\n" for n in range(49)), 49, "at most 48"),
        ("- a: [b: [c: [d: [e: [f]]]]]", 1, "at most 5"),
        (f"- a: &a {list(range(40))}\n" + "".join(f"- {n}: *a\n" for n in range(30)), 1, "1000"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_menu_gets_its_file_and_line(board, text, line, cause):
    with pytest.raises(InputError, match=rf"menu\.yaml:{line}: .*{cause}"):
        board(text)


def test_a_session_replays_without_the_menus_file(board, tmp_path):
    board()
    file, session = tmp_path / "menu.yaml", tmp_path / "session"
    ran = synaptick_json(
        *("run", "sim/choose", "--set", f"menu={file}", "--set", "copy=голова"),
        *("--seconds", "300", "--fast", "--inline", "--headless", "--out", session),
    )
    assert ran["hits"] >= 2
    assert ran["seconds"] < 300
    file.unlink()
    assert synaptick_json("replay", session)["identical"]
