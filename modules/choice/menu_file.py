"""Reading a person's own menu from a YAML file."""

import unicodedata
from pathlib import Path

from main.support.errors import Place, Problems
from main.support.schema import FirstProblems, YamlSection
from main.support.yaml_file import Entry, read_yaml
from modules.choice.menu import Action
from modules.choice.word_board import Word

MAX_KEYS_A_PAGE = 48
MAX_KEYS = 1000
MAX_LEVELS = 5
MAX_LABEL = 60
MAX_TEXT = 500
ACTIONS = ("speak", "type", "press", "serial", "marker")


def read_menu(path: Path) -> tuple[Word, ...]:
    """Return the keys of the first page, or raise an InputError with the line of each problem."""
    problems = FirstProblems()
    words = _MenuReader(problems).page(read_yaml(path, problems), level=1)
    problems.raise_if_any()
    return words


class _MenuReader:
    """Turns a YAML tree into keys, noting each problem and carrying on."""

    def __init__(self, problems: Problems) -> None:
        self._problems = problems
        self._keys = 0

    def page(self, entry: Entry, level: int) -> tuple[Word, ...]:
        if not isinstance(entry.value, list) or not entry.value:
            self._problems.add(entry.place, "a menu is a list of keys, one a line, as in '- Yes'.")
            return ()
        if level > MAX_LEVELS:
            self._give_up(entry.place, f"a menu may be at most {MAX_LEVELS} pages deep.")
        if len(entry.value) > MAX_KEYS_A_PAGE:
            self._problems.add(
                entry.value[MAX_KEYS_A_PAGE].place,
                f"a page holds at most {MAX_KEYS_A_PAGE} keys. Move some into a submenu.",
            )
        words: list[Word] = []
        lines: dict[str, int] = {}
        for item in entry.value:
            self._keys += 1
            if self._keys > MAX_KEYS:
                self._give_up(item.place, f"a menu holds at most {MAX_KEYS} keys in all.")
            word = self._key(item, level)
            if word.label and (first := lines.get(word.shown.casefold())):
                self._problems.add(
                    item.place, f"'{word.label}' is already a key on line {first}. Rename one."
                )
            lines.setdefault(word.shown.casefold(), item.place.line)
            words.append(word)
        return tuple(words)

    def _key(self, item: Entry, level: int) -> Word:
        if not isinstance(item.value, dict):
            if " - " in (item.spelling or ""):  # YAML joins indented lines to the line above.
                self._problems.add(
                    item.place, "put a colon after a label that opens a submenu or holds a dash."
                )
            return Word.spoken(self._words(item, "a label", MAX_LABEL))
        if len(item.value) != 1:
            self._problems.add(
                item.place,
                "a key has one label. Begin each key with '- ', and indent what it does by "
                "four spaces more than that dash.",
            )
            return Word("")
        [(spelling, body)] = item.value.items()
        label = self._words(Entry(spelling, item.place, spelling), "a label", MAX_LABEL)
        if isinstance(body.value, list):
            return Word(label, submenu=self.page(body, level + 1))
        if not body.spelling and not body.value:
            return Word.spoken(label)
        if not isinstance(body.value, dict):
            return Word(label, (self._action("speak", body),))
        section = YamlSection(body, f"'{label}'", self._problems, ACTIONS)
        return Word(label, tuple(self._action(*pair) for pair in section.entries.items()))

    def _action(self, kind: str, entry: Entry) -> Action:
        if kind == "speak":
            return {kind: self._words(entry, "what a key says", MAX_TEXT)}
        allowed_controls = "\n\t" if kind == "type" else ""
        return {kind: self._text(entry, f"'{kind}'", MAX_TEXT, allowed_controls)}

    def _words(self, entry: Entry, title: str, longest: int) -> str:
        """Read a text for people, in which only the words matter and not the spaces between."""
        if entry.spelling:
            words = unicodedata.normalize("NFC", " ".join(entry.spelling.split()))
            entry = Entry(words, entry.place, words)
        return self._text(entry, title, longest)

    def _text(self, entry: Entry, title: str, longest: int, allowed_controls: str = "") -> str:
        """Read a text as it was spelt, so that `no`, `null` and `007` stay text."""
        text = entry.spelling or ""
        controls = [c for c in text if unicodedata.category(c) in ("Cc", "Cs")]
        if entry.spelling is None:
            problem = "must be text. Put it in quotes if it has brackets or a colon."
        elif not text:
            problem = "is empty. Put it in quotes if it begins with '#'."
        elif len(text) > longest:
            problem = f"has {len(text)} characters, and the limit is {longest}."
        elif set(controls) - set(allowed_controls):
            problem = "holds a line break or another control character. Remove it."
        else:
            return text
        self._problems.add(entry.place, f"{title} {problem}")
        return ""

    def _give_up(self, place: Place, message: str) -> None:
        self._problems.add(place, message)
        self._problems.raise_if_any()
