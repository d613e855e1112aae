"""formats/year-index.md."""

from pathlib import Path
from typing import NamedTuple

from .archive_file import ArchiveFile
from .description import Description, read_entries, stream_id
from .notation import Cursor

FILE, GONE, DESCRIPTION = 1, 2, 3


class IndexedFile(NamedTuple):
    codes: list[str]
    id: bytes
    first: int
    last: int
    newest: int
    kinds: int
    types: int
    length: int
    records: int

    @classmethod
    def of(cls, file: ArchiveFile) -> "IndexedFile":
        """What an index that is up to date says of it."""
        return cls(file.codes, file.id, *file.bounds(file.entries), file.kinds, file.types, len(file.data), file.count)


def file_path(year: int, stream: str, first: int, last: int) -> str:
    """As in formats/tree.md."""
    if stream == "@tstorage":
        return f"{year}/tstorage/tstorage_{first:03}_{last:03}"
    if "." not in stream:
        return f"{year}/{stream[:2]}/{stream[2:4]}/{stream}_{first:03}_{last:03}"
    network, station, _, channel = (code or "--" for code in stream.split("."))
    return f"{year}/{network}/{station}/{channel}/{stream}.{year}.{first - 1:03}.data"


class YearIndex:
    """`files` is by their path below the data directory, and `kinds` lists the changes that were met."""

    def __init__(self, data: Path, year: int) -> None:
        self.by_days: dict[tuple[str, int, int], IndexedFile] = {}
        self.descriptions: dict[str, Description] = {}
        self.kinds: list[int] = []
        log = Cursor((data / str(year) / ".riffstore-index").read_bytes())
        while log.has_more():
            version, body = log.wrapped(b"RIFFYEAR")
            assert (version, *body.fixed("i")) == (2, year)
            while body.has_more():
                self.apply(body.take(1)[0], Cursor(body.counted()))
        self.files = {file_path(year, *key): file for key, file in self.by_days.items()}

    def apply(self, kind: int, content: Cursor) -> None:
        self.kinds.append(kind)
        if kind in (FILE, GONE):
            codes, first, last = content.codes(), content.varint(), content.varint()
            stream = stream_id(codes)
            for key in [key for key in self.by_days if key[0] == stream and key[1] <= last and key[2] >= first]:
                del self.by_days[key]
        if kind == FILE:
            fields = (*content.fixed("16sqqqBB"), content.varint(), content.varint())
            self.by_days[stream, first, last] = IndexedFile(codes, *fields)
        elif kind == DESCRIPTION:
            for stream, entry in read_entries(content):
                assert not entry.yields
                self.descriptions[stream] = entry.description
