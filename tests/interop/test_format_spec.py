"""A reader of archive files, written from the pages in formats/ alone, reads what the binary stores."""

import itertools
import random
import struct
import uuid
import zlib
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import pytest
from pcodec import standalone

RAW, MINISEED, ANY, POINTS, KEYED = 1, 2, 3, 64, 66
SAMPLE_TYPES = {1: "d", 2: "f", 100: "q", 101: "i", 102: "h", 103: "b"}
SECOND = 10**9
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Cursor:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def take(self, count: int) -> bytes:
        self.at += count
        assert self.at <= len(self.data)
        return self.data[self.at - count : self.at]

    def rest(self) -> bytes:
        return self.take(len(self.data) - self.at)

    def fixed(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack("<" + layout, self.take(struct.calcsize("<" + layout)))

    def varint(self) -> int:
        byte = self.take(1)[0]
        return byte if byte < 128 else byte - 128 + (self.varint() << 7)

    def zigzag(self) -> int:
        folded = self.varint()
        return -(folded + 1) // 2 if folded % 2 else folded // 2

    def counted(self) -> bytes:
        return self.take(self.varint())

    def keys(self) -> tuple[bytes, bytes]:
        length, differs = divmod(self.varint(), 2)
        first = self.take(length)
        return first, self.counted() if differs else first

    def timestamp(self) -> int:
        year, day, hour, minute, second, micros = self.fixed("hHBBBi")
        moment = datetime(year, 1, 1, hour, minute, second, micros, UTC) + timedelta(days=day)
        return (moment - EPOCH) // timedelta(microseconds=1) * 1000


@dataclass
class Entry:
    keys: tuple[bytes, bytes] = (b"", b"")
    format: tuple[Any, ...] = (POINTS, bytes(4), 0, 0, 0)
    head: int = 0
    phase: int = 0
    start: int = 0
    end: int = 0
    count: int = 0
    stamp: int = 0
    offset: int = 0
    length: int = 0
    crc: int = 0

    def last(self) -> int:
        return self.end if self.format[0] in (POINTS, KEYED) else max(self.start, self.end - 1)


def read_entries(cursor: Cursor, count: int) -> list[Entry]:
    entries = [Entry()]
    for _ in range(count):
        entry, flags = replace(entries[-1]), cursor.take(1)[0]
        entry.keys = cursor.keys() if flags & 1 else entry.keys
        entry.format = cursor.fixed("B4sBHH") if flags & 2 else entry.format
        entry.head = cursor.varint() if flags & 4 else entry.head
        entry.phase = cursor.varint() if flags & 8 else 0
        entry.start = entry.end + cursor.zigzag()
        entry.end = entry.start + cursor.varint()
        entry.count = cursor.varint()
        entry.stamp += cursor.zigzag()
        entry.offset += entry.length + cursor.zigzag()
        entry.length = cursor.varint()
        (entry.crc,) = cursor.fixed("I")
        entries.append(entry)
    return entries[1:]


class ArchiveFile:
    """Reads a file through its index, and asserts all that the pages promise on the way."""

    def __init__(self, path: Path) -> None:
        self.data = path.read_bytes()
        self.codings: set[tuple[str, int]] = set()
        length, version, magic, crc = Cursor(self.data[-16:]).fixed("IH6sI")
        assert (version, magic, crc) == (1, b"RIFFST", zlib.crc32(self.data[-length:-4]))
        meta = Cursor(self.chunk(len(self.data) - length, b"META"))
        self.codes = meta.counted().decode().split("\0")[:4]
        tail = read_entries(meta, meta.varint())
        self.appends, offset, used, _dead, root, root_crc, self.levels, records = meta.fixed("20xIQQQQIBQ")
        first, last, last_start, newest, head, head_body, self.sealed, _kinds = meta.fixed("qqqq16xQ7sBB")
        assert (offset, used, len(meta.rest())) == (len(self.data) - length, len(self.data), 16)
        assert self.chunk(head, b"HEAD") == head_body
        assert self.chunk(0, b"SID ").decode().split("\0")[:4] == self.codes

        paged = self.page(root, root_crc, self.levels - 1) if self.levels else []
        self.entries = sorted(paged + tail, key=lambda entry: (entry.keys[0], entry.start, entry.offset))
        assert (first, last, newest) == self.bounds(self.entries)
        assert last_start == max(entry.end if entry.format[0] == KEYED else entry.start for entry in self.entries)
        assert records == sum(1 if entry.format[0] in (ANY, MINISEED) else entry.count for entry in self.entries)

    def chunk(self, offset: int, wanted: bytes) -> bytes:
        found, size = struct.unpack_from("<4sI", self.data, offset)
        assert found == wanted
        return self.data[offset + 8 : offset + 8 + size]

    @staticmethod
    def bounds(entries: list[Entry]) -> tuple[int, int, int]:
        return min(e.start for e in entries), max(e.last() for e in entries), max(e.stamp for e in entries)

    def page(self, offset: int, crc: int, level: int) -> list[Entry]:
        page = Cursor(self.chunk(offset, b"BPT "))
        own_crc, own_level, count = page.fixed("IBH")
        assert (len(page.data), own_crc, own_level, zlib.crc32(page.data[4:])) == (4096, crc, level, crc)
        entries = read_entries(page, count) if level == 0 else []
        for _ in range(count if level else 0):
            keys, (start, payload, first, last, newest, child, child_crc) = page.keys(), page.fixed("qQqqqQI")
            below = self.page(child, child_crc, level - 1)
            assert keys == (below[0].keys[0], max(entry.keys[1] for entry in below))
            assert (start, payload) == (below[0].start, below[0].offset)
            assert (first, last, newest) == self.bounds(below)
            entries += below
        assert not any(page.rest())
        return entries

    def records(self) -> list[tuple[int, Any]]:
        """Each point, sample and whole record with its time."""
        records: list[tuple[int, Any]] = []
        for entry in sorted(self.entries, key=lambda entry: entry.offset):
            payload = self.data[entry.offset : entry.offset + entry.length]
            assert zlib.crc32(payload) == entry.crc
            assert struct.unpack("<HB4s", self.chunk(entry.head, b"HEAD")) == (1, *entry.format[:2])
            decode = {POINTS: self.points, RAW: self.raw, ANY: self.any, MINISEED: self.miniseed}[entry.format[0]]
            records += decode(entry, payload)
        return sorted(records, key=lambda record: record[0])

    def check_envelope(self, entry: Entry, payload: bytes) -> None:
        envelope = self.chunk(entry.offset - 12 - 8, b"DATA")[:12]
        assert struct.unpack("<Iq", envelope) == (zlib.crc32(payload + envelope[4:]), entry.stamp)

    def points(self, entry: Entry, payload: bytes) -> list[tuple[int, Any]]:
        self.check_envelope(entry, payload)
        run = Cursor(payload)
        count, (first, time_coding), unit = run.varint(), run.fixed("qB"), run.varint()
        steps = [1] * (count - 1)
        if time_coding == 1:
            column = Cursor(run.counted())
            steps = [column.varint() for _ in steps]
        elif time_coding == 2:
            steps = standalone.simple_decompress(run.counted()).tolist()
        width, value_coding = run.fixed("BB")
        float_type = {4: "f", 8: "d"}[width]
        if value_coding == 0:
            values = list(run.fixed(f"{count}{float_type}"))
        elif value_coding == 1:
            values = standalone.simple_decompress(run.rest()).tolist()
        else:
            scale = float(10 ** run.take(1)[0])
            wide = [float(whole) / scale for whole in standalone.simple_decompress(run.rest()).tolist()]
            values = [struct.unpack(float_type, struct.pack(float_type, value))[0] for value in wide]
        self.codings |= {("time", time_coding), ("value", value_coding)}
        times = itertools.accumulate((step * unit for step in steps), initial=first)
        return list(zip(times, values, strict=True))

    def raw(self, entry: Entry, payload: bytes) -> list[tuple[int, Any]]:
        _, _, data_type, numerator, denominator = entry.format
        if not any(other.offset + other.length == entry.offset for other in self.entries):
            header = Cursor(self.chunk(entry.offset - 16 - 8, b"DATA"))
            expected = (data_type, entry.start // 1000 * 1000, (numerator, denominator))
            assert (header.take(1)[0], header.timestamp(), header.fixed("HH")) == expected
        times = [entry.start + (entry.phase + i * denominator * SECOND) // numerator for i in range(entry.count + 1)]
        assert times.pop() == entry.end
        return list(zip(times, struct.unpack(f"<{entry.count}{SAMPLE_TYPES[data_type]}", payload), strict=True))

    def any(self, entry: Entry, payload: bytes) -> list[tuple[int, Any]]:
        body = Cursor(payload)
        (content_type, unused), start, _, end = body.fixed("4sB"), body.timestamp(), body.take(4), body.timestamp()
        assert (unused, start, end) == (103, entry.start, entry.end)
        return [(start, (content_type, end, body.rest()))]

    def miniseed(self, entry: Entry, payload: bytes) -> list[tuple[int, Any]]:
        assert self.chunk(entry.offset - 8, b"DATA") == payload
        return [(entry.start, payload)]


DAY = "2021-01-03T00:00:00Z"
MIDNIGHT = 1_609_632_000 * SECOND
CHANNEL = "XX.TEST..BHZ"
CHANNEL_FILE = "2021/XX/TEST/BHZ/XX.TEST..BHZ.2021.002.data"


class Archive:
    def __init__(self, site) -> None:
        self.run, self.data = site.run, site.data

    def store(self, content: bytes, *flags: str) -> None:
        self.run("import", *flags, "-", stdin=content)

    def store_points(self, points: list[tuple[int, float]], *flags: str) -> None:
        rows = "".join(f"{time},{value!r}\n" for time, value in points)
        self.store(f"time,value\n{rows}".encode(), "--stream", "meter", "--time-unit", "ns", *flags)

    def meter(self) -> ArchiveFile:
        name = str(uuid.uuid5(uuid.NAMESPACE_URL, "meter"))
        file = ArchiveFile(self.data / "2021" / name[:2] / name[2:4] / f"{name}_003_003")
        assert file.codes == ["", name, "", "meter"]
        return file


@pytest.fixture
def archive(site):
    return Archive(site)


def test_appended_points_merge_in_time_order(archive):
    first = [(MIDNIGHT + second * SECOND, second / 7) for second in range(0, 9000, 3)]
    late = [(MIDNIGHT + second * SECOND, -1.5) for second in (3, 4, 100)]
    archive.store_points(first)
    archive.store_points(late)
    assert archive.meter().records() == sorted(first + late, key=lambda point: point[0])


@pytest.mark.parametrize(("sample_type", "layout"), [("f64", "d"), ("f32", "f")])
def test_sealed_points_decode_with_pcodec(archive, sample_type, layout):
    rng = random.Random(1)
    times = itertools.accumulate((rng.choice([1000, 1000, 3000]) for _ in range(8192)), initial=MIDNIGHT)
    values = [rng.randrange(3000) / 100 for _ in range(4096)] + [rng.random() * 1e-20 for _ in range(4096)] + [0.5]
    points = [(time, struct.unpack(layout, struct.pack(layout, v))[0]) for time, v in zip(times, values, strict=True)]
    archive.store_points(points, "--sample-type", sample_type)
    archive.run("compact")
    file = archive.meter()
    assert file.records() == points
    assert file.sealed
    assert file.codings >= {("time", 0), ("time", 2), ("value", 1), ("value", 2)}


def test_raw_samples_keep_their_grid_across_blocks(archive):
    samples = [index * 7 - 50_000 for index in range(40_000)]
    rows = "".join(f"{sample}\n" for sample in samples)
    archive.store(f"value\n{rows}".encode(), "--stream", CHANNEL, "--rate", "3", "--unit", "M/S", "--start", DAY)
    file = ArchiveFile(archive.data / CHANNEL_FILE)
    assert file.records() == [(MIDNIGHT + index * SECOND // 3, sample) for index, sample in enumerate(samples)]
    assert any(entry.phase for entry in file.entries)


def test_any_content_comes_back(archive):
    archive.store(b"\xff\xd8odd", "--stream", CHANNEL, "--type", "JPEG", "--start", DAY, "--end", "2021-01-04")
    expected = (b"JPEG", MIDNIGHT + 86_400 * SECOND, b"\xff\xd8odd")
    assert ArchiveFile(archive.data / CHANNEL_FILE).records() == [(MIDNIGHT, expected)]


def miniseed_record(second):
    """Version 2, with one 32-bit sample."""
    header = b"000001D TEST   BHZXX" + struct.pack(">HHBBBxH", 2021, 3, 0, second // 60, second % 60, 0)
    header += struct.pack(">HhhxxxBiHH", 1, 1, 1, 1, 0, 64, 48) + struct.pack(">HHBBBx", 1000, 0, 3, 1, 7)
    return (header.ljust(64, b"\0") + struct.pack(">i", second)).ljust(128, b"\0")


def test_miniseed_records_are_found_through_branches(archive):
    records = [(MIDNIGHT + second * SECOND, miniseed_record(second)) for second in range(1500)]
    archive.store(b"".join(record for _, record in records))
    archive.run("compact")
    file = ArchiveFile(archive.data / CHANNEL_FILE)
    assert (file.codes, file.levels) == (["XX", "TEST", "", "BHZ"], 2)
    assert file.records() == records
