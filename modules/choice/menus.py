"""The menus that have a name."""

from pathlib import Path

from modules.choice.keyboard import Keyboard
from modules.choice.menu import Menu
from modules.choice.word_board import WordBoard

WORDS = {
    "yes_no": ("Yes", "No"),
    "eight": ("Yes", "No", "Help", "Pain", "Water", "Toilet", "Tired", "Thanks"),
}


def open_menu(menu: Path | str, language: str, word_prior: bool) -> Menu:
    """Make a shipped menu from its name."""
    if menu == "keyboard":
        return Keyboard(language, word_prior)
    return WordBoard(WORDS[str(menu)])
