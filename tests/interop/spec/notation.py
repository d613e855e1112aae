"""The types of formats/README.md, and the wrapping of formats/journal.md."""

import struct
import zlib
from datetime import UTC, datetime, timedelta
from typing import Any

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

    def has_more(self) -> bool:
        return self.at < len(self.data)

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

    def bitmap(self, count: int) -> list[bool]:
        bits = int.from_bytes(self.take((count + 7) // 8), "little")
        assert bits >> count == 0
        return [bool(bits >> index & 1) for index in range(count)]

    def codes(self) -> list[str]:
        """A counted SID body."""
        *codes, end = self.counted().decode().split("\0")
        assert (len(codes), end) == (4, "")
        return codes

    def keys(self) -> tuple[bytes, bytes]:
        length, differs = divmod(self.varint(), 2)
        first = self.take(length)
        return first, self.counted() if differs else first

    def timestamp(self) -> int:
        year, day, hour, minute, second, micros = self.fixed("hHBBBi")
        moment = datetime(year, 1, 1, hour, minute, second, micros, UTC) + timedelta(days=day)
        return (moment - EPOCH) // timedelta(microseconds=1) * 1000

    def wrapped(self, magic: bytes) -> tuple[int, "Cursor"]:
        """The version and the body."""
        start, (found, version, length) = self.at, self.fixed("8sHI")
        body, checked = self.take(length), self.data[start : self.at]
        assert (found, self.fixed("I")) == (magic, (zlib.crc32(checked),))
        assert version in (1, 2)
        return version, Cursor(body)
