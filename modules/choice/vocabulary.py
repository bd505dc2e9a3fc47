"""A language's letters, and how often its words are used."""

import re
import string
import unicodedata
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from main.support.errors import InputError, import_extra, suggest

ENGLISH_LETTERS = string.ascii_lowercase + "'"
MAX_LETTERS = 100
_MAX_WORDS = 30_000
_LONGEST_COMPLETION = 16
_RAREST_LETTER = 5e-6
"""The share of a language's characters below which a letter is taken to be foreign."""
_RAREST_APOSTROPHE = 2e-4
_FOLDED_LETTERS = {"de": "ß"}
"""Letters that wordfreq spells another way."""
_CLOSING_SIGMA = re.compile(r"(?<=.)\N{GREEK SMALL LETTER SIGMA}$")
_OBSCENE = re.compile(
    r".*(fuck|shit|bitch|whore|asshole|porn).*"
    r"|(cunt|nigg|fagg|slut|wank|twat|bastard|blowjob|dildo|retard).*"
    r"|(ass|arse|cock|cum|dick|fag|piss|pussy|tit|boob)(s|es|ed)?"
)
_LAST_CHARACTER = chr(0x10FFFF)


class Vocabulary:
    """Words with their frequencies, which are quick to look up by how they begin."""

    def __init__(self, frequencies: Mapping[str, float]) -> None:
        self._words = sorted(frequencies)
        shares = np.array([frequencies[word] for word in self._words])
        self._running_total = [0.0, *np.cumsum(shares).tolist()]
        offered = [len(w) <= _LONGEST_COMPLETION and not _OBSCENE.fullmatch(w) for w in self._words]
        self._offered_shares = shares * offered
        self.longest_bytes = max(len(word[:_LONGEST_COMPLETION].encode()) for word in self._words)

    def frequency(self, word: str) -> float:
        """How often exactly this word is used."""
        return self._total(word, word + "\0")

    def frequency_beginning(self, start: str) -> float:
        """How often a word that begins with `start` is used."""
        return self._total(start, start + _LAST_CHARACTER)

    def completions(self, start: str, count: int) -> list[str]:
        """The commonest words that go on from `start`, with the commonest first."""
        first = bisect_left(self._words, start + "\0")
        shares = self._offered_shares[first : bisect_left(self._words, start + _LAST_CHARACTER)]
        shares, words = shares.copy(), list[str]()
        while len(words) < count and shares.size and shares[best := int(shares.argmax())]:
            words.append(self._words[first + best])
            shares[best] = 0
        return words

    def _total(self, first: str, after_last: str) -> float:
        start, stop = bisect_left(self._words, first), bisect_left(self._words, after_last)
        return self._running_total[stop] - self._running_total[start]


def load_language(language: str) -> tuple[str, Vocabulary]:
    """Return the letters and the commonest words of a language, from the package wordfreq."""
    wordfreq = import_extra("wordfreq", "assist")
    known = wordfreq.available_languages("small")
    if language not in known:
        raise InputError(
            f"The keyboard has no language '{language[:40]}'. {suggest(language, known)}"
        )
    # wordfreq folds case, which turns the sigma that ends a Greek word into the ordinary one.
    frequencies = {
        _CLOSING_SIGMA.sub("ς", word): frequency
        for word, frequency in wordfreq.get_frequency_dict(language, "small").items()
    }
    letters = ENGLISH_LETTERS if language == "en" else _letters(frequencies)
    letters += _FOLDED_LETTERS.get(language, "")
    if len(letters) > MAX_LETTERS:
        raise InputError(
            f"The language '{language}' is written with more than the {MAX_LETTERS} characters "
            "that a keyboard can hold. Give `menu` a YAML file of your own words instead."
        )
    typeable = set(letters)
    words = sorted(filter(typeable.issuperset, frequencies), key=lambda word: -frequencies[word])
    return letters, Vocabulary({word: frequencies[word] for word in words[:_MAX_WORDS]})


def _letters(frequencies: Mapping[str, float]) -> str:
    """The letters of the words' main script, in Unicode's order, and the apostrophe if used."""
    uses: dict[str, float] = defaultdict(float)
    for word, frequency in frequencies.items():
        for character in word:
            uses[character] += frequency
    total = sum(uses.values())
    script_of = {
        character: unicodedata.name(character, "?").split()[0]
        for character, frequency in uses.items()
        if unicodedata.category(character)[0] in "LM" and frequency > _RAREST_LETTER * total
    }
    is_latin = script_of[max(script_of, key=uses.__getitem__)] == "LATIN"
    letters = {
        character
        for character, script in script_of.items()
        if (script == "LATIN") == is_latin and script not in ("COMBINING", "VARIATION")
    }
    if is_latin:
        letters.update(string.ascii_lowercase)
    return "".join(sorted(letters)) + "'" * (uses["'"] > _RAREST_APOSTROPHE * total)
