"""The keyboard: its letters, its prior, and what it types outside."""

# ruff: noqa: SIM118 (a menu is no dict)

import pickle
import sys
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from main.support.errors import InputError
from modules.choice.keyboard import Keyboard
from modules.choice.menu import UNDO

wordfreq = pytest.importorskip("wordfreq")


@cache
def pickled(language):
    return pickle.dumps(Keyboard(language))


def keyboard(language="en"):
    return pickle.loads(pickled(language))


def choose(menu, name, window=""):
    """Press an offered key, and return what a text window holds afterwards."""
    assert menu.can_undo if name == UNDO else name in [key.name for key in menu.keys()]
    for action in menu.undo() if name == UNDO else menu.press(name):
        window = window[:-1] if action == {"press": "backspace"} else window
        window += action.get("type", "")
    return window


def prior(menu):
    keys = menu.keys()
    return {key.name: key.weight / sum(other.weight for other in keys) for key in keys}


@settings(max_examples=30, deadline=None)
@given(st.lists(st.integers(0, 99), max_size=25))
def test_any_mistakes_are_mended_and_the_window_follows(slips):
    menu, window = keyboard(), ""
    goal = menu.check_goal("The cats sleep.  Don't  undo Xqzy")
    assert goal == "the cats sleep. don't undo xqzy"
    places = [key.box for key in menu.keys()]
    for step in range(150):
        keys = menu.keys()
        assert [key.box for key in keys] == places[: len(keys)]
        assert all(len(key.label.encode()) <= menu.longest_label for key in keys)
        assert all(0.001 < share < 0.5001 for share in prior(menu).values())
        name = menu.next_key(goal)
        if step < len(slips) and slips[step] < 60:
            name = keys[-slips[step] % len(keys)].name
        window = choose(menu, name, window)
        assert window == menu.text
        if window == goal:
            break
    assert window == goal


def test_completions_are_the_commonest_words_and_are_undone_whole():
    menu = keyboard()
    window = choose(menu, "a", choose(menu, "w"))
    commonest = [word for word in wordfreq.top_n_list("en", 2000) if word.startswith("wa")]
    assert {key.label for key in menu.keys()[-5:]} == set(commonest[:5])
    assert menu.next_key("want it") == "word:want"
    window = choose(menu, "word:want", window)
    assert (window, menu.next_key("wants")) == ("want", UNDO)
    assert choose(menu, UNDO, window) == "wa"


def test_words_and_sentences_are_spoken_once_finished():
    menu = keyboard()
    actions = [
        a
        for name in ["h", "i", ".", "space", "i", "space", "word:the", "."]
        for a in menu.press(name)
    ]
    assert [a["speak"] for a in actions if "speak" in a] == ["hi", "i", "the", "i the"]
    assert menu.text == "hi. i the."


def test_the_prior_follows_the_word_and_offers_no_obscenity():
    menu = keyboard()
    menu.press("q")
    assert max(prior(menu), key=prior(menu).get) == "u"
    for name in ["delete", "f", "u", "c"]:
        menu.press(name)
    assert not any("fuck" in key.label for key in menu.keys())


@pytest.mark.parametrize(
    ("language", "text"),
    [("de", "Süße Grüße"), ("el", "Ο φίλος"), ("hi", "मुझे पानी चाहिए")],  # noqa: RUF001
)
def test_other_alphabets(language, text):
    menu = keyboard(language)
    goal = menu.check_goal(text)
    for _ in text:
        if menu.text != goal:
            choose(menu, menu.next_key(goal))
    assert menu.text == text.lower()


def test_refusals_name_the_cause():
    with pytest.raises(InputError, match="YAML file of your own words"):
        Keyboard("zh")
    with pytest.raises(InputError, match="no language 'english'"):
        Keyboard("english")
    with pytest.raises(ValueError, match=r"no key for '7', '\?'"):
        keyboard().check_goal("room 7?")


def test_wordfreq_is_needed_only_to_make_the_prior(monkeypatch):
    pickled("en")
    monkeypatch.setitem(sys.modules, "wordfreq", None)
    assert "word:the" in prior(keyboard())
    assert list(prior(Keyboard(word_prior=False)).values()) == [1 / 30] * 30
    with pytest.raises(InputError, match="assist"):
        Keyboard()
