"""A client and a reader of tables, written from the pages in formats/ alone, get back what was put."""

import itertools
import random
import struct
import zlib

import pytest
import zstandard
from spec.archive_file import KEYED, ArchiveFile
from spec.client import STORED, frame
from spec.notation import SECOND, Cursor

pytest_plugins = ["archives"]

TSTORAGE, LINES, BLOBS = 1, 2, 3
PUT_ITEMS, GET_ITEMS = 7, 8
TABLE, ITEM = 8, 9
YEAR_2001 = 978_307_200 * SECOND
DAY = 86_400 * SECOND


def sortable(number, size):
    return (number + (1 << 8 * size - 1)).to_bytes(size, "big")


def meter_key(cid, mid, moid, cap):
    day = (YEAR_2001 + cap) // DAY
    return sortable(day, 4) + sortable(cid, 4) + sortable(mid, 8) + sortable(moid, 4) + sortable(cap, 8)


def time_of(scheme, key):
    return YEAR_2001 + int.from_bytes(key[20:], "big") - (1 << 63) if scheme == TSTORAGE else 0


def read_group(payload):
    """Its scheme, its codec, and its items as (key, stamp, value)."""
    body = Cursor(payload)
    scheme, codec = body.fixed("BB")
    if codec == 1:
        length = body.varint()
        body = Cursor(zstandard.decompress(body.rest(), length))
        assert len(body.data) == length
    count = body.varint()
    stamps = list(itertools.accumulate(body.zigzag() for _ in range(body.varint())))
    assert stamps == sorted(set(stamps))
    heads = [(*body.fixed("BB"), body.varint(), body.varint() if len(stamps) > 1 else 0) for _ in range(count)]
    keys = [b""]
    for shared, rest, _, _ in heads:
        keys.append(keys[-1][:shared] + body.take(rest))
    values = [body.take(length - 1) if length else None for _, _, length, _ in heads]
    assert not body.rest()
    return scheme, codec, list(zip(keys[1:], (stamps[head[3]] for head in heads), values, strict=True))


class TableFile(ArchiveFile):
    def __init__(self, path, table):
        super().__init__(path)
        assert self.codes == ["", table, "", ""]
        self.codecs, self.stored = set(), []
        for entry in sorted(self.entries, key=lambda entry: entry.offset):
            payload = self.data[entry.offset : entry.offset + entry.length]
            self.check_envelope(entry, payload)
            self.scheme, codec, items = read_group(payload)
            keys, times = [key for key, _, _ in items], [time_of(self.scheme, key) for key, _, _ in items]
            assert keys == sorted(keys)
            assert (entry.format, entry.crc) == ((KEYED, bytes(4), self.scheme, 0, 0), zlib.crc32(payload))
            assert (entry.keys, entry.count) == ((keys[0], keys[-1]), len(items))
            assert (entry.start, entry.end, entry.stamp) == (min(times), max(times), max(item[1] for item in items))
            self.codecs.add(codec)
            self.stored += items
        self.stored = by_key(self.stored)

    def items(self):
        if self.scheme == BLOBS:
            return [item for item in {item[0]: item for item in self.stored}.values() if item[2] is not None]
        return list(dict.fromkeys(self.stored)) if self.scheme == TSTORAGE else self.stored


def by_key(items):
    return sorted(items, key=lambda item: item[0])


def item_frame(key, stamp, value):
    front = bytes([(stamp is not None) + 2 * (value is None)]) + (b"" if stamp is None else struct.pack("<q", stamp))
    return frame(ITEM, front + bytes([len(key)]) + key + (value or b""))


class TableClient:
    def __init__(self, client):
        self.ask = client.ask

    def put(self, table, items):
        self.ask(PUT_ITEMS, "", frame(TABLE, table.encode()) + b"".join(item_frame(*item) for item in items))

    def get(self, table, selection=b"\0"):
        items = []
        for _, payload in self.ask(GET_ITEMS, table, selection):
            item = Cursor(payload)
            flags, stamp, length = item.fixed("BqB")
            assert flags == 1
            items.append((item.take(length), stamp, item.rest()))
        return items


@pytest.fixture
def client(archive):
    return TableClient(archive.connect())


def unstamped(items):
    return [(key, None, value) for key, _, value in items]


def test_the_example_of_the_page():
    payload = bytes.fromhex("02 00   02 01 0A   00 02 02   01 01 03   61 62 63   78 79 7A")
    assert read_group(payload) == (LINES, 0, [(b"ab", 5, b"x"), (b"ac", 5, b"yz")])


def test_lines_keep_their_order_across_runs(site, client):
    rng, written = random.Random(1), []
    for count in (9000, 1, 3000):
        lines = [(b"key%d" % rng.randrange(500), None, b"value %d" % rng.randrange(9)) for _ in range(count)]
        client.put("@lines/c", lines)
        site.run("flush")
        written += lines
    for appends in (2, 0):
        file = TableFile(site.data / "lines/c.section", "@lines/c")
        assert (file.appends, unstamped(file.items())) == (appends, by_key(written))
        assert file.items() == client.get("@lines/c")
        assert 1 in file.codecs
        site.run("compact")
    assert client.get("@lines/c", b"\1\4key7") == [item for item in file.items() if item[0] == b"key7"]
    assert client.get("@lines/c", b"\2\4key7\5key72") == [i for i in file.items() if b"key7" <= i[0] <= b"key72"]


def test_sealing_drops_tombstones_and_what_they_hide(site, client):
    first = [(sortable(number, 8), None, b"blob %d" % number) for number in range(-400, 400)]
    later = [(sortable(-1, 8), None, None), (sortable(0, 8), None, b"")]
    for items in (first, later):
        client.put("@blobs/-3", items)
        site.run("flush")
    left = first[:399] + later[1:] + first[401:]
    for stored in (by_key(first + later), left):
        file = TableFile(site.data / "blobs/-3/-3.volume", "@blobs/-3")
        assert (unstamped(file.stored), unstamped(file.items())) == (stored, left)
        assert (file.levels, file.codecs) == (2, {0})
        site.run("compact")


def test_records_lie_under_the_days_of_their_cap(site, client):
    cap = 365 * DAY + 2 * DAY
    fields = itertools.product((0, 7), (-5, 5), (-1, 1), (cap, cap + DAY + 1))
    records = [(meter_key(*key), YEAR_2001 + acq, repr(key).encode()) for key in fields for acq in (9, -9)]
    client.put("@tstorage", records[:20])
    site.run("flush")
    reply = client.ask(PUT_ITEMS, "@tstorage", b"".join(item_frame(*record) for record in records), flags=1)
    assert reply == [(STORED, struct.pack("<QQQ", 12, 20, 0))]
    client.put("@tstorage", records[:1])
    site.run("flush")
    file = TableFile(site.data / "2002/tstorage/tstorage_003_004", "@tstorage")
    assert (len(file.stored), file.items()) == (33, by_key(records))
    box = b"\3" + struct.pack("<iqiqq", 7, -5, 1, cap, 0) + struct.pack("<iqiqq", 7, 4, 1, cap + DAY, 9)
    assert client.get("@tstorage", box) == [(meter_key(7, -5, 1, cap), YEAR_2001 + 9, repr((7, -5, 1, cap)).encode())]
