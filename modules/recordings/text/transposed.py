"""BrainFlow's array saved as it comes: a line for each channel, and a column for each sample."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from main.errors import InputError
from modules.recordings.text.lines import Block, check_lengths, read_text
from modules.recordings.text.preview import to_number

_LEAST_SAMPLES = 150
_MOST_LINES = 140
"""The largest board has 131 rows."""
_MOST_CHARS = 256 << 20
_ROWS_AT_ONCE = 2048
_HEAD_CHARS = 16_384


def channel_lines(path: Path, encoding: str | None) -> list[str] | None:
    """The file's lines, if they are few and long and one of them holds Unix times."""
    pieces: list[str] = []
    size = line_count = 0
    for text in read_text(path, encoding):
        pieces.append(text)
        size, line_count = size + len(text), line_count + text.count("\n")
        if line_count > 2 * _MOST_LINES or size > _MOST_CHARS:
            return None
        if size - len(text) < _HEAD_CHARS <= size and not _is_long("".join(pieces)):
            return None
    whole = "".join(pieces)
    pieces.clear()
    lines = [line for line in whole.split("\n") if line.strip()]
    if not 1 < len(lines) <= _MOST_LINES or not all(map(_is_long, lines)):
        return None
    delimiter = _delimiter(lines[0])
    if not any(_holds_times(line, delimiter) for line in lines):
        return None
    if len({line.count(delimiter) for line in lines}) > 1:
        raise InputError(
            f"{path} has a line for each channel, but its lines differ in length. "
            "It may be cut short; copy or save it again."
        )
    return lines


def transposed_blocks(path: Path, lines: list[str]) -> Iterator[Block]:
    """The same cells with one sample a line."""
    delimiter = _delimiter(lines[0])
    rows = map(delimiter.join, zip(*(_cells(line, delimiter) for line in lines), strict=True))
    number = 1
    while block := list(islice(rows, _ROWS_AT_ONCE)):
        check_lengths(path, number, block)
        yield Block(number, block, ended=True)
        number += len(block)


def _cells(line: str, delimiter: str) -> Iterator[str]:
    start = 0
    while (end := line.find(delimiter, start + _HEAD_CHARS)) >= 0:
        yield from line[start:end].split(delimiter)
        start = end + 1
    yield from line[start:].split(delimiter)


def _delimiter(line: str) -> str:
    return next((mark for mark in "\t;," if mark in line[:_HEAD_CHARS]), " ")


def _is_long(text: str) -> bool:
    line = text[:_HEAD_CHARS].partition("\n")[0]
    return line.count(_delimiter(line)) >= _LEAST_SAMPLES


def _holds_times(line: str, delimiter: str) -> bool:
    cells = line[:_HEAD_CHARS].split(delimiter)[1:_LEAST_SAMPLES]
    return all(1e8 < to_number(cell) < 1e10 for cell in cells)
