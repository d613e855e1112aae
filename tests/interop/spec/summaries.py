"""formats/summaries.md: reading summaries, and computing what they must say."""

import math
import struct
from fractions import Fraction
from typing import Any, NamedTuple

from .archive_file import ArchiveFile
from .notation import SECOND, Cursor

STRETCH_SECONDS = {14: 86_400, 18: 3600, 22: 900, 26: 60}
NO_SAMPLING = (0.0, bytes(4))
NEW_SHAPE, NEW_SAMPLING, HAS_INVALID, HAS_FLOATS = 1, 2, 4, 8

Rank = tuple[int | float, bool, bool]


class Stretch(NamedTuple):
    count: int
    invalid: int
    least: Rank | None = None
    greatest: Rank | None = None
    first: tuple[int, Rank] | None = None
    last: tuple[int, Rank] | None = None
    sum: Fraction = Fraction(0)
    has_floats: bool = False
    reach: tuple[int, int] = (0, 0)
    sampling: tuple[float, bytes] = NO_SAMPLING


def rank(number: int | float) -> Rank:
    """It sorts as numbers do, and tells -0 from 0 and an integer from a float."""
    return number, number != 0 or math.copysign(1, number) > 0, isinstance(number, float)


def read_offset(cursor: Cursor) -> int:
    coded = cursor.varint()
    return (coded >> 2) * [1, 10**3, 10**6, 10**9][coded & 3]


def wrapped(whole: int) -> int:
    return (whole + 2**63) % 2**64 - 2**63


def read_numbers(cursor: Cursor, least: int) -> tuple[list[int | float], int]:
    """The four numbers of a row, and the integer from which the next row's least is counted."""
    (kind,) = cursor.fixed("B")
    if kind < 16:
        layouts = {0: "q", 1: "Q", 4: "f", 8: "d"}
        first = cursor.fixed(layouts[kind])[0]
        return [first, *(cursor.fixed(layouts[cursor.fixed("B")[0]])[0] for _ in range(3))], least
    least = wrapped(least + cursor.zigzag())
    wholes = [least, *(wrapped(least + cursor.varint()) for _ in range(3))]
    floats = [float(whole) / 10.0 ** (kind % 16) for whole in wholes]
    narrowed = [struct.unpack("f", struct.pack("f", value))[0] for value in floats]
    return [*{1: wholes, 2: narrowed, 3: floats}[kind // 16]], least


def read_sum(cursor: Cursor) -> Fraction:
    parts = [(cursor.zigzag(), cursor.zigzag()) for _ in range(cursor.take(1)[0])]
    assert all(digits % 2 for digits, _ in parts)
    return sum((digits * Fraction(2) ** exponent for digits, exponent in parts), Fraction(0))


def read_stretches(content: bytes, seconds: int) -> dict[int, Stretch]:
    cursor, start, stretches = Cursor(content), 0, {}
    count, offsets, sampling, base = 0, (0, 0), NO_SAMPLING, 0
    while cursor.has_more():
        start += cursor.zigzag() * seconds * SECOND
        assert start > next(reversed(stretches), -math.inf)
        (flags,) = cursor.fixed("B")
        if flags & NEW_SHAPE:
            count, offsets = cursor.varint(), (read_offset(cursor), read_offset(cursor))
        if flags & NEW_SAMPLING:
            sampling = (cursor.fixed("d")[0], bytes(cursor.take(4)))
        invalid, reach = cursor.varint() if flags & HAS_INVALID else 0, (start + offsets[0], start + offsets[1])
        stretches[start] = Stretch(count, invalid, has_floats=bool(flags & HAS_FLOATS), reach=reach, sampling=sampling)
        if count:
            times = (start + read_offset(cursor), start + read_offset(cursor)) if invalid else reach
            numbers, base = read_numbers(cursor, base)
            least, greatest, first, last = map(rank, numbers)
            stretches[start] = stretches[start]._replace(
                least=least, greatest=greatest, first=(times[0], first), last=(times[1], last), sum=read_sum(cursor)
            )
    return stretches


def read_summaries(file: ArchiveFile) -> dict[int, dict[int, Stretch]]:
    """By the length of a stretch in seconds, and then by its start."""
    found = {seconds: file.fields[tag] for tag, seconds in STRETCH_SECONDS.items() if tag in file.fields}
    return {seconds: read_stretches(content, seconds) for seconds, content in found.items()}


def summarize(samples: list[tuple[int, Any]], seconds: int, hertz: float = 0) -> dict[int, Stretch]:
    by_start: dict[int, list[tuple[int, Any]]] = {}
    for time, value in samples:
        by_start.setdefault(time - time % (seconds * SECOND), []).append((time, value))
    return {start: summarize_stretch(inside)._replace(sampling=(hertz, bytes(4))) for start, inside in by_start.items()}


def summarize_stretch(samples: list[tuple[int, Any]]) -> Stretch:
    valid = [(time, value) for time, value in samples if not isinstance(value, str) and math.isfinite(value)]
    reach = (min(time for time, _ in samples), max(time for time, _ in samples))
    if not valid:
        return Stretch(0, len(samples), reach=reach)
    timed, ranks = [(time, rank(value)) for time, value in valid], [rank(value) for _, value in valid]
    total = sum((Fraction(value) for _, value in valid), Fraction(0))
    extremes, has_floats = (min(ranks), max(ranks), min(timed), max(timed)), any(is_float for *_, is_float in ranks)
    return Stretch(len(valid), len(samples) - len(valid), *extremes, total, has_floats, reach)
