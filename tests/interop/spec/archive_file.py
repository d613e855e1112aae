"""formats/archive-file.md and formats/index.md, with the packets that are not points."""

import struct
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .description import read_description
from .notation import SECOND, Cursor
from .points import Point, read_run, visible

RAW, MINISEED, ANY, POINTS, KEYED = 1, 2, 3, 64, 66
SAMPLE_TYPES = {1: "d", 2: "f", 100: "q", 101: "i", 102: "h", 103: "b"}
DESCRIPTION, TYPES = 5, 8
IN_CHUNK = 2
TRAILER_BYTES, FOOTER_BYTES = 134, 16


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
    replaces: bool = False
    value_type: int = 0

    def last(self) -> int:
        return self.end if self.format[0] in (POINTS, KEYED) else max(self.start, self.end - 1)


def read_entries(cursor: Cursor, count: int) -> list[Entry]:
    entries = [Entry()]
    for _ in range(count):
        entry, flags = replace(entries[-1]), cursor.take(1)[0]
        entry.replaces, entry.value_type = bool(flags & 16), flags >> 5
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
        length, self.version, magic, crc = Cursor(self.data[-FOOTER_BYTES:]).fixed("IH6sI")
        assert (magic, crc) == (b"RIFFST", zlib.crc32(self.data[-length:-4]))
        meta = Cursor(self.chunk(len(self.data) - length, b"META"))
        self.codes = meta.codes()
        tail = read_entries(meta, meta.varint())
        self.fields = self.read_fields(Cursor(meta.take(len(meta.data) - meta.at - TRAILER_BYTES - FOOTER_BYTES)))
        assert self.version == (2 if self.fields or len(self.codes[3].encode()) > 255 else 1)
        self.description = read_description(self.fields[DESCRIPTION]) if DESCRIPTION in self.fields else None
        self.id, self.generation, self.appends, offset, used, self.dead = meta.fixed("16sIIQQQ")
        root, root_crc, self.levels, self.count = meta.fixed("QIBQ")
        first, last, last_start, newest, head, head_body, self.sealed, self.kinds = meta.fixed("qqqq16xQ7sBB")
        assert (offset, used, len(meta.rest())) == (len(self.data) - length, len(self.data), FOOTER_BYTES)
        assert self.chunk(head, b"HEAD") == head_body
        assert self.chunk(0, b"SID ").decode().split("\0")[:3] == self.codes[:3]

        paged = self.page(root, root_crc, self.levels - 1) if self.levels else []
        self.entries = sorted(paged + tail, key=lambda entry: (entry.keys[0], entry.start, entry.offset))
        assert (first, last, newest) == self.bounds(self.entries)
        assert last_start == max(entry.end if entry.format[0] == KEYED else entry.start for entry in self.entries)
        assert self.count == sum(1 if entry.format[0] in (ANY, MINISEED) else entry.count for entry in self.entries)

        runs = [entry for entry in self.entries if entry.format[0] == POINTS]
        self.types = sum({1 << run.value_type for run in runs}) + 128 * any(run.replaces for run in runs)
        assert self.fields.get(TYPES) == (bytes([self.types]) if self.types > 1 else None)

    def read_fields(self, cursor: Cursor) -> dict[int, bytes]:
        """The content of each, be it in the field or in a chunk."""
        fields = {}
        while cursor.has_more():
            tag, content = cursor.varint(), cursor.counted()
            assert tag not in fields
            fields[tag] = self.extra(tag, *struct.unpack("<QII", content)) if tag & IN_CHUNK else content
        return fields

    def extra(self, tag: int, offset: int, length: int, crc: int) -> bytes:
        body = Cursor(self.chunk(offset, b"XTRA"))
        assert (8 + len(body.data), *body.fixed("I"), zlib.crc32(body.data[4:])) == (length, crc, crc)
        own_tag, content = body.varint(), body.counted()
        assert (own_tag, body.rest()) == (tag, b"")
        return content

    def chunks(self) -> list[tuple[bytes, int]]:
        """The id and the length of each, with its header."""
        cursor, chunks = Cursor(self.data), []
        while cursor.has_more():
            name, size = cursor.fixed("4sI")
            chunks.append((name, 8 + len(cursor.take(size))))
        return chunks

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

    def payloads(self, packet_type: int) -> list[tuple[Entry, bytes]]:
        """In order of arrival."""
        found = []
        for entry in sorted((e for e in self.entries if e.format[0] == packet_type), key=lambda e: e.offset):
            payload = self.data[entry.offset : entry.offset + entry.length]
            assert zlib.crc32(payload) == entry.crc
            assert struct.unpack("<HB4s", self.chunk(entry.head, b"HEAD")) == (1, *entry.format[:2])
            found.append((entry, payload))
        return found

    def records(self) -> list[tuple[int, Any]]:
        """Each sample, whole record and point that is not hidden, with its time."""
        records = [(point.time, point.value) for point in visible(self.points())]
        for packet_type, decode in {RAW: self.raw, ANY: self.any, MINISEED: self.miniseed}.items():
            records += [record for block in self.payloads(packet_type) for record in decode(*block)]
        return sorted(records, key=lambda record: record[0])

    def check_envelope(self, entry: Entry, payload: bytes) -> None:
        envelope = self.chunk(entry.offset - 12 - 8, b"DATA")[:12]
        assert struct.unpack("<Iq", envelope) == (zlib.crc32(payload + envelope[4:]), entry.stamp)

    def points(self) -> list[Point]:
        """All that are stored, in order of arrival."""
        points = []
        for entry, payload in self.payloads(POINTS):
            self.check_envelope(entry, payload)
            run = read_run(payload)
            assert (entry.start, entry.end, entry.count) == (run.points[0].time, run.points[-1].time, len(run.points))
            assert (entry.value_type, entry.replaces) == (run.index_type, any(point.replaces for point in run.points))
            self.codings |= {("time", run.time_coding), ("value", run.value_coding), ("marks", run.marks)}
            points += run.points
        return points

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
