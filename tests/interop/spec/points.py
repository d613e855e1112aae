"""The runs of formats/packets.md, and which of their points hide which."""

import itertools
import struct
from typing import Any, NamedTuple

import zstandard
from pcodec import standalone

from .notation import SECOND, Cursor

TYPES = {4: "f32", 8: "f64", 16: "i64", 17: "u64", 18: "bool", 19: "text"}
INDEX_TYPES = {"f32": 0, "f64": 0, "i64": 1, "u64": 2, "bool": 3, "text": 4}
LAYOUTS = {"f32": "f", "f64": "d", "i64": "q", "u64": "Q"}
PCO_TYPES = {"f32": "float32", "f64": "float64", "i32": "int32", "i64": "int64", "u64": "uint64"}
ALL_REPLACE, SOME_REPLACE = 128, 64
MAX_PLAIN_BYTES = 143_360


class Point(NamedTuple):
    time: int
    type: str
    value: Any
    replaces: bool = False


class Run(NamedTuple):
    points: list[Point]
    index_type: int
    time_coding: int
    value_coding: int
    marks: int


def read_run(payload: bytes) -> Run:
    run = Cursor(payload)
    count, (first, time_coding), unit = run.varint(), run.fixed("qB"), run.varint()
    times = list(itertools.accumulate((step * unit for step in read_steps(run, time_coding, count)), initial=first))
    assert 1 <= count <= 4096
    assert first // (86_400 * SECOND) == times[-1] // (86_400 * SECOND)

    (code,) = run.fixed("B")
    marks, value_type = code & (ALL_REPLACE | SOME_REPLACE), TYPES[code & 63]
    replacing = run.bitmap(count) if marks == SOME_REPLACE else [{0: False, ALL_REPLACE: True}[marks]] * count
    (value_coding,) = run.fixed("B")
    values = read_values(run, value_type, value_coding, count)
    points = [Point(time, value_type, *rest) for time, *rest in zip(times, values, replacing, strict=True)]
    assert visible(points) == points
    return Run(points, INDEX_TYPES[value_type], time_coding, value_coding, marks)


def read_steps(run: Cursor, coding: int, count: int) -> list[int]:
    if coding == 0:
        return [1] * (count - 1)
    if coding == 1:
        column = Cursor(run.counted())
        return [column.varint() for _ in range(count - 1)]
    assert coding == 2
    return read_pco(run.counted(), "u64")


def read_values(run: Cursor, value_type: str, coding: int, count: int) -> list[Any]:
    if coding == 1:
        return read_pco(run.rest(), value_type)
    if coding == 2:
        scale, layout = float(10 ** run.take(1)[0]), LAYOUTS[value_type]
        wholes = read_pco(run.rest(), {"f32": "i32", "f64": "i64"}[value_type])
        return [struct.unpack(layout, struct.pack(layout, float(whole) / scale))[0] for whole in wholes]
    assert coding == 0 or (coding == 3 and value_type in ("bool", "text"))
    plain = Cursor(zstandard.decompress(run.rest(), MAX_PLAIN_BYTES) if coding == 3 else run.rest())
    if value_type == "bool":
        values = plain.bitmap(count)
    elif value_type == "text":
        values = [plain.counted().decode() for _ in range(count)]
        assert sum(len(text.encode()) for text in values[:-1]) < 65_536
    else:
        values = list(plain.fixed(f"{count}{LAYOUTS[value_type]}"))
    assert not plain.has_more()
    return values


def read_pco(data: bytes, number_type: str) -> list[Any]:
    # The hint of the count is 6 bits of width, less one, and then that many bits.
    hint_bytes = (6 + (data[6] & 63) + 1 + 7) // 8
    assert (data[:5], data[6 + hint_bytes : 8 + hint_bytes]) == (b"pco!\3", b"\4\1")
    numbers = standalone.simple_decompress(data)
    assert numbers.dtype == PCO_TYPES[number_type]
    return numbers.tolist()


def visible(arrived: list[Point]) -> list[Point]:
    """Those that none hides, in time order."""
    by_time: dict[int, list[Point]] = {}
    for point in arrived:
        by_time[point.time] = [point] if point.replaces else [*by_time.get(point.time, []), point]
    return [point for time in sorted(by_time) for point in by_time[time]]
