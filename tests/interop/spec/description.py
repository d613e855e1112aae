"""formats/description.md."""

from pathlib import Path
from typing import Any, NamedTuple

from .notation import Cursor


class Description(NamedTuple):
    time: int
    parts: dict[str, Any]
    """Those that are set, as in a DESCRIPTION frame."""


class Described(NamedTuple):
    description: Description
    yields: bool


def read_description(content: bytes) -> Description:
    cursor = Cursor(content)
    (time,) = cursor.fixed("q")
    parts: dict[str, Any] = {part: cursor.counted().decode() for part in ("name", "unit", "note")}
    tags = [(cursor.counted(), cursor.counted()) for _ in range(cursor.varint())]
    assert tags == sorted(tags)
    parts["tags"] = {key.decode(): value.decode() for key, value in tags}
    return Description(time, {name: part for name, part in parts.items() if part})


def stream_id(codes: list[str]) -> str:
    """A UUID, a table or NET.STA.LOC.CHA. No station's code is as long as a UUID, or has an @."""
    return codes[1] if len(codes[1]) == 36 or codes[1].startswith("@") else ".".join(codes)


def read_entries(cursor: Cursor) -> list[tuple[str, Described]]:
    entries = []
    while cursor.has_more():
        stream, (yields,) = stream_id(cursor.codes()), cursor.fixed("?")
        entries.append((stream, Described(read_description(cursor.counted()), yields)))
    return entries


def read_lists(data: Path) -> dict[str, Described]:
    entries = []
    for name in ("descriptions", "recent-descriptions"):
        version, body = Cursor((data / ".riffstore" / name).read_bytes()).wrapped(b"RIFFDESC")
        assert version == 2
        entries += read_entries(body)
    return dict(sorted(entries, key=lambda entry: (entry[1].description.time, entry[1].yields)))
