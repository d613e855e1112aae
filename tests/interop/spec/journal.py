"""The points in the segments of formats/journal.md, and the other files of that page."""

import json
import struct
import uuid
import zlib
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from .archive_file import POINTS, read_entries
from .description import stream_id
from .notation import EPOCH, SECOND, Cursor
from .points import Point, read_run

ONE_POINT, SEVERAL_POINTS, STREAM, BLOCK, ONE_REPLACING, SEVERAL_REPLACING = range(1, 7)
FRAME_HEADER_BYTES = 36
GUARD = "0000000000"


def frame_bodies(segment: bytes) -> list[bytes]:
    """Up to the first bytes that are no frame."""
    cursor = Cursor(segment)
    (version, header), (_, copy) = cursor.wrapped(b"RIFFJRNL"), cursor.wrapped(b"RIFFJRNL")
    assert (version, header.data, cursor.at) == (2, copy.data, 84)
    (salt,), bodies = header.fixed("12xI8x"), []
    while len(segment) - cursor.at >= FRAME_HEADER_BYTES:
        checked = struct.pack("<Q", cursor.at) + segment[cursor.at : cursor.at + 32]
        length, body_crc, check = cursor.fixed("24xIII")
        if check != zlib.crc32(checked, salt):
            break
        bodies.append(cursor.take(length))
        assert zlib.crc32(bodies[-1]) == body_crc
    return bodies


def read_records(body: bytes) -> list[tuple[int, str, list[Point]]]:
    """The tag, the stream and the points of each record that has some."""
    cursor, stream, records = Cursor(body), "", []
    while cursor.has_more():
        (tag,) = cursor.fixed("B")
        if tag == STREAM:
            stream = stream_id(cursor.codes())
        elif tag == BLOCK:
            (entry,) = read_entries(cursor, 1)
            run = read_run(cursor.take(entry.length))
            assert (entry.format[0], entry.value_type) == (POINTS, run.index_type)
            assert entry.replaces == any(point.replaces for point in run.points)
            records.append((tag, stream, run.points))
        else:
            owner, replaces = str(uuid.UUID(bytes=cursor.take(16))), tag in (ONE_REPLACING, SEVERAL_REPLACING)
            count = cursor.varint() if tag in (SEVERAL_POINTS, SEVERAL_REPLACING) else 1
            pairs = struct.iter_unpack("<If", cursor.take(8 * count))
            records.append((tag, owner, [Point(second * SECOND, "f32", value, replaces) for second, value in pairs]))
    return records


def read_journal(data: Path) -> list[list[tuple[int, str, list[Point]]]]:
    """The records of each frame that is no mark."""
    segments = sorted(path for path in (data / ".riffstore/journal").glob("[0-9]*") if path.name != GUARD)
    return [read_records(body) for path in segments for body in frame_bodies(path.read_bytes()) if body]


def read_guard(data: Path) -> str | None:
    """How long the downgrade guard stays, if there is one."""
    path = data / ".riffstore/journal" / GUARD
    if not path.exists():
        return None
    headers = [struct.pack("<8sHIB23x", b"RIFFJRNL", 2, 24, flag) for flag in (0, 1)]
    guards = [(header + struct.pack("<I", zlib.crc32(header))) * 2 for header in headers]
    return ("for now", "for good")[guards.index(path.read_bytes())]


def read_state(data: Path, name: str) -> Any:
    version, body = Cursor((data / ".riffstore" / f"{name}.state").read_bytes()).wrapped(b"RIFFSTAT")
    assert version == 1
    return json.loads(body.rest())


def read_names(data: Path) -> dict[str, str]:
    names = {}
    for name in ("names", "recent-names"):
        _, body = Cursor((data / ".riffstore" / name).read_bytes()).wrapped(b"RIFFNAME")
        while body.has_more():
            owner = str(uuid.UUID(bytes=body.take(16)))
            names[owner] = body.counted().decode()
    return names


def nanos(text: str) -> int:
    """Of a time in RFC 3339, with up to nine decimals."""
    whole, _, fraction = text.removesuffix("Z").partition(".")
    return (datetime.fromisoformat(whole + "Z") - EPOCH) // timedelta(seconds=1) * SECOND + int(fraction.ljust(9, "0"))


def read_deletions(data: Path, stream: str) -> list[dict[str, Any]]:
    """The lines whose check holds for the stream with this id."""
    lines = map(json.loads, (data / ".riffstore/deletions.log").read_text().splitlines())
    return [line for line in lines if line["check"] == deletion_check(stream, line)]


def deletion_check(stream: str, line: dict[str, Any]) -> int:
    start = nanos(line["start"]) if line["start"] else -(2**63)
    end = nanos(line["end"]) if line["end"] else 2**63 - 1
    words = [stream, start, end, nanos(line["received_until"]), json.dumps(line.get("kept", False)), *line["years"]]
    words += [f"q{line['quality']}"] if "quality" in line else []
    return zlib.crc32(" ".join(map(str, words)).encode())
