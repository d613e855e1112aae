"""A client of formats/protocol.md."""

import json
import socket
import struct
import uuid
from typing import Any

from .notation import Cursor
from .points import INDEX_TYPES, LAYOUTS, Point

GET, PUT, GET_PACKETS, STREAMS, ERROR_KINDS, WRITE, DESCRIBE, LATEST = 1, 2, 4, 5, 11, 12, 13, 14
STAGE, CORRECT, FORGET = 71, 72, 73
END, POINTS, TYPED_POINTS, NAME, STORED, STREAM, REPORT, DESCRIPTION, CORRECTED = 0, 1, 5, 7, 16, 17, 20, 26, 27
ERROR = 0xFFFF_FFFF
BY_RULE, KEEP, SKIP, REPLACE = range(4)
ALL_TIME = struct.pack("<qq", -(2**63), 2**63 - 1)


class Refused(Exception):
    """Its arguments are the class and the message of an ERROR."""


def uuid_of(name: str) -> str:
    return str(uuid.uuid5(uuid.NAMESPACE_URL, name))


def frame(kind: int, payload: bytes) -> bytes:
    return struct.pack("<II", kind, len(payload)) + payload


def points_frame(value_type: str, points: list[tuple[int, Any]]) -> bytes:
    times, values = zip(*points, strict=True)
    if value_type == "text":
        column = b"".join(struct.pack("<I", len(text.encode())) + text.encode() for text in values)
    else:
        column = struct.pack(f"<{len(values)}{LAYOUTS.get(value_type, '?')}", *values)
    kind, code = {"f32": (POINTS, 4), "f64": (POINTS, 8)}.get(value_type, (TYPED_POINTS, INDEX_TYPES[value_type]))
    return frame(kind, struct.pack(f"<II{len(times)}q", len(times), code, *times) + column)


def read_points(kind: int, payload: bytes) -> list[Point]:
    cursor = Cursor(payload)
    count, code = cursor.fixed("II")
    value_type = {POINTS: {4: "f32", 8: "f64"}, TYPED_POINTS: {1: "i64", 2: "u64", 3: "bool", 4: "text"}}[kind][code]
    times = cursor.fixed(f"{count}q")
    if value_type == "text":
        values = tuple(cursor.take(*cursor.fixed("I")).decode() for _ in times)
    else:
        values = cursor.fixed(f"{count}{LAYOUTS.get(value_type, '?')}")
    assert not cursor.has_more()
    return [Point(time, value_type, value) for time, value in zip(times, values, strict=True)]


def named_frames(packets: dict[str, bytes]) -> bytes:
    return b"".join(frame(NAME, name.encode()) + frames for name, frames in packets.items())


class Client:
    def __init__(self, link: socket.socket) -> None:
        self.link, self.replies = link, link.makefile("rb")
        self.ask(ERROR_KINDS)

    def put(self, stream: str, records: list[tuple[int, float]]) -> int:
        packed = [struct.pack("<If", *record) for record in records]
        body = b"".join(packed) if len(records) > 1 else b""
        self.link.sendall(struct.pack("<I40sI", PUT, stream.encode(), len(records)) + packed[0] + body)
        return struct.unpack("<I", self.replies.read(4))[0]

    def get(self, stream: str) -> list[tuple[int, float]]:
        self.link.sendall(struct.pack("<I40sIII", GET, stream.encode(), 0, 0, 0xFFFF_FFFF))
        (count,) = struct.unpack("<I", self.replies.read(4))
        assert count != ERROR
        return list(struct.iter_unpack("<If", self.replies.read(8 * count)))

    def ask(self, request_type: int, stream: str = "", body: bytes = b"", flags: int = 0) -> list[tuple[int, bytes]]:
        """The kind and the payload of each frame before END."""
        self.link.sendall(struct.pack("<I40sIII", request_type, stream.encode(), len(body), flags, 0) + body)
        frames = []
        while (header := struct.unpack("<II", self.replies.read(8)))[0] != END:
            kind, payload = header[0], self.replies.read(header[1])
            if kind == ERROR:
                raise Refused(int.from_bytes(payload[:4], "little"), payload[4:].decode())
            frames.append((kind, payload))
        return frames

    def ask_json(self, request_type: int, body: bytes, reply_kind: int) -> list[Any]:
        frames = self.ask(request_type, body=body)
        assert all(kind == reply_kind for kind, _ in frames)
        return [json.loads(payload) for _, payload in frames]

    def write(self, packets: dict[str, bytes], repeats: int = BY_RULE) -> tuple[int, int]:
        """How many records were stored, and how many were duplicates."""
        ((kind, counts),) = self.ask(WRITE, body=named_frames(packets), flags=repeats)
        assert kind == STORED
        return struct.unpack("<QQ8x", counts)

    def points(self, stream: str, typed: bool = True) -> list[Point]:
        return [point for reply in self.ask(GET_PACKETS, stream, ALL_TIME, typed) for point in read_points(*reply)]

    def latest(self, stream: str) -> list[Point]:
        return [point for reply in self.ask(LATEST, stream) for point in read_points(*reply)]

    def streams(self, pattern: str) -> list[Any]:
        return self.ask_json(STREAMS, pattern.encode(), STREAM)

    def describe(self, stream: str, **change: Any) -> Any:
        (description,) = self.ask_json(DESCRIBE, json.dumps({"stream": stream, "change": change}).encode(), DESCRIPTION)
        return description

    def stage(self, packets: dict[str, bytes], is_new_input: bool = False) -> None:
        assert self.ask(STAGE, body=named_frames(packets), flags=is_new_input) == []

    def correct(self, do: str, staged: int = 0, dry_run: bool = False, **fields: Any) -> Any:
        order = {"correction": {"do": do, **fields}, "dry_run": dry_run, "staged": staged}
        (corrected,) = self.ask_json(CORRECT, json.dumps(order).encode(), CORRECTED)
        return corrected
