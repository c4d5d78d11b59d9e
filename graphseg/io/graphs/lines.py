"""What the text formats share: lines of words."""

from __future__ import annotations

import io
import math
from collections.abc import Iterator
from itertools import islice

from graphseg.errors import InputError, few

Line = tuple[int, list[str]]
HEAD_LINES = 60  # are enough to tell a format
MEND = "Correct it, or if the file was cut short, copy it again."


def lines_of(text: bytes) -> Iterator[Line]:
    """Give the number and the words of each line that is neither blank nor a comment."""
    with io.TextIOWrapper(io.BytesIO(text), encoding="utf-8") as stream:
        for line, words in enumerate(map(str.split, stream), 1):
            if words and words[0] != "#":
                yield line, words


def head_of(text: bytes) -> tuple[list[str], list[list[str]]]:
    """Give the words of the first line, and those of the next few."""
    first, *rest = [words for _, words in islice(lines_of(text), HEAD_LINES + 1)] or [[]]
    return first, rest


def lone_count(words: list[str]) -> int | None:
    """Give the number of units, from a line that holds nothing else."""
    return whole_number(words[0]) if len(words) == 1 else None


def whole_number(word: str) -> int | None:
    return int(word) if word.isascii() and word.isdigit() and len(word) < 19 else None


def is_number(word: str) -> bool:
    try:
        return math.isfinite(float(word))
    except ValueError:
        return False


def quoted(words: list[str]) -> str:
    return repr(few([" ".join(words[:40])]))


def wrong_line(line: int, words: list[str], expected: str) -> InputError:
    return InputError(f"Line {line} should {expected}, but is {quoted(words)}. {MEND}")
