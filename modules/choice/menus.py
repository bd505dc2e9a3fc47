"""Opening a menu by its name, or from its file."""

from pathlib import Path

from modules.choice.keyboard import Keyboard
from modules.choice.menu import Menu
from modules.choice.menu_file import read_menu
from modules.choice.pointer import Pointer
from modules.choice.word_board import Word, WordBoard

WORDS = {
    "yes_no": ("Yes", "No"),
    "eight": ("Yes", "No", "Help", "Pain", "Water", "Toilet", "Tired", "Thanks"),
}


def open_menu(menu: Path | str, language: str, word_prior: bool) -> Menu:
    """Make a shipped menu from its name, or read a person's own from a YAML file."""
    if menu == "keyboard":
        return Keyboard(language, word_prior)
    if menu == "pointer":
        return Pointer()
    if isinstance(menu, str) and menu in WORDS:
        return WordBoard([Word.spoken(label) for label in WORDS[menu]])
    return WordBoard(read_menu(Path(menu)))
