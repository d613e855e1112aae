"""formats/summaries.md: reading summaries, and computing what they must say."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

from .archive_file import ArchiveFile
from .notation import SECOND, Cursor

STRETCH_SECONDS = {14: 86_400, 18: 3600, 22: 900, 26: 60}

Rank = tuple[int | float, bool, bool]


class Stretch(NamedTuple):
    count: int
    invalid: int
    least: Rank | None = None
    greatest: Rank | None = None
    first: tuple[int, Rank] | None = None
    last: tuple[int, Rank] | None = None
    sum: Fraction = Fraction(0)


def rank(number: int | float) -> Rank:
    """It sorts as numbers do, and tells -0 from 0 and an integer from a float."""
    return number, number != 0 or math.copysign(1, number) > 0, isinstance(number, float)


def read_number(cursor: Cursor) -> int | float:
    (kind,) = cursor.fixed("B")
    return cursor.zigzag() if kind == 0 else cursor.fixed({1: "Q", 4: "f", 8: "d"}[kind])[0]


def read_stretches(content: bytes, seconds: int) -> dict[int, Stretch]:
    cursor, start, stretches = Cursor(content), 0, {}
    while cursor.has_more():
        start += cursor.zigzag() * seconds * SECOND
        assert start > next(reversed(stretches), -math.inf)
        stretches[start] = Stretch(cursor.varint(), cursor.varint())
        if stretches[start].count:
            first_time = start + cursor.varint()
            last_time = first_time + cursor.varint()
            least, greatest, first, last = (rank(read_number(cursor)) for _ in range(4))
            parts = [read_number(cursor) for _ in range(cursor.take(1)[0])]
            assert all(parts)
            assert parts == sorted(parts, key=abs)
            ends, total = ((first_time, first), (last_time, last)), sum(map(Fraction, parts), Fraction(0))
            stretches[start] = Stretch(*stretches[start][:2], least, greatest, *ends, total)
    return stretches


def read_summaries(file: ArchiveFile) -> dict[int, dict[int, Stretch]]:
    """By the length of a stretch in seconds, and then by its start."""
    found = {seconds: file.fields[tag] for tag, seconds in STRETCH_SECONDS.items() if tag in file.fields}
    return {seconds: read_stretches(content, seconds) for seconds, content in found.items()}


def summarize(samples: list[tuple[int, Any]], seconds: int) -> dict[int, Stretch]:
    by_start: dict[int, list[tuple[int, Any]]] = {}
    for time, value in samples:
        by_start.setdefault(time - time % (seconds * SECOND), []).append((time, value))
    return {start: summarize_stretch(inside) for start, inside in by_start.items()}


def summarize_stretch(samples: list[tuple[int, Any]]) -> Stretch:
    valid = [(time, value) for time, value in samples if not isinstance(value, str) and math.isfinite(value)]
    if not valid:
        return Stretch(0, len(samples))
    timed, ranks = [(time, rank(value)) for time, value in valid], [rank(value) for _, value in valid]
    total = sum((Fraction(value) for _, value in valid), Fraction(0))
    return Stretch(len(valid), len(samples) - len(valid), min(ranks), max(ranks), min(timed), max(timed), total)
