"""A decoder of packs, written from formats/packed.md alone, gets the imported records back."""

import itertools
import struct
import zlib

import pytest
from pcodec import standalone
from pymseed import MS3Record
from spec.notation import Cursor

PACKED = 65
# By the count of differences: their bits, the word's code, and its top bits.
STEIM = {
    10: {1: (32, 3, 0), 2: (16, 2, 0), 4: (8, 1, 0)},
    11: {1: (30, 2, 1), 2: (15, 2, 2), 3: (10, 2, 3), 4: (8, 1, 0), 5: (6, 3, 0), 6: (5, 3, 1), 7: (4, 3, 2)},
}


def wrap(number):
    return (number + 2**31) % 2**32 - 2**31


def bits(cursor, count):
    least, unit, width = cursor.zigzag(), cursor.varint(), cursor.take(1)[0]
    field = int.from_bytes(cursor.take((count * width + 7) // 8), "little")
    return [least + unit * ((field >> index * width) % 2**width) for index in range(count)]


def column(cursor, count):
    match cursor.take(1)[0]:
        case 0:
            return [cursor.zigzag()] * count
        case 1:
            numbers = []
            while len(numbers) < count:
                numbers += cursor.varint() * [cursor.zigzag()]
            return numbers
        case 2:
            return bits(cursor, count)
        case _:
            return list(itertools.accumulate([cursor.zigzag(), *bits(cursor, count - 1)]))


def rows(cursor, lengths):
    strings = [bytearray() for _ in lengths]
    for position in range(max(lengths)):
        long_enough = [string for string, length in zip(strings, lengths, strict=True) if length > position]
        for string, byte in zip(long_enough, column(cursor, len(long_enough)), strict=True):
            string.append(byte)
    return strings


def numbers(cursor, count):
    data = cursor.counted()
    return standalone.simple_decompress(data).tolist() if data else [0] * count


def series(cursor, count):
    first, weights = cursor.zigzag(), [cursor.zigzag() for _ in range(cursor.varint())]
    differences = [0] * len(weights)
    for index, residual in enumerate(numbers(cursor, count - 1)):
        predicted = 8192 + sum(w * d for w, d in zip(weights, differences[index:], strict=True)) >> 14
        differences.append(wrap(residual + predicted))
    return [wrap(sample) for sample in itertools.accumulate([first, *differences[len(weights) :]])]


def steim_body(coding, length, previous, samples, shortfalls):
    table, order, body = STEIM[coding % 16], ">" if coding & 16 else "<", b""
    left = [wrap(after - before) for before, after in itertools.pairwise([previous, *samples])]
    while left and len(body) < length:
        codes, words = 0, [] if body else [struct.pack(order + "i", samples[end]) for end in (0, -1)]
        while left and len(words) < 15:
            fitting = (n for n, (b, _, _) in table.items() if all(-(2**b) <= 2 * d < 2**b for d in left[:n]))
            count = (max((n for n in fitting if n <= len(left)), default=1) - next(shortfalls)) % 8
            width, code, top = table.get(count, (0, 0, 0))
            word = top << 30 | sum(d % 2**width << width * (count - 1 - at) for at, d in enumerate(left[:count]))
            part = "B" * 4 if code == 1 else "HH" if width == 16 else "I"
            words.append(struct.pack(order + part, *struct.unpack(">" + part, word.to_bytes(4))))
            codes, left = codes | code << 30 - 2 * len(words), left[count:]
        body += struct.pack(order + "I", codes) + b"".join(words)
    return body


def members(chunk):
    """The start and the payload of each, and how many bytes were patched."""
    cursor = Cursor(chunk[12:])
    count, end, period = cursor.varint(), cursor.zigzag(), cursor.zigzag()
    rows(cursor, [10] * count)
    gaps, counts, excesses, _phases, _stamps, lengths = (column(cursor, count) for _ in range(6))
    crcs = cursor.fixed(f"{count}I")
    header_lengths, codings, jumps = (column(cursor, count) for _ in range(3))
    headers, samples = rows(cursor, header_lengths), series(cursor, sum(counts))
    shortfalls, joined, last, starts = iter(numbers(cursor, cursor.varint())), bytearray(), 0, []
    for at, (header, coding, length) in enumerate(zip(headers, codings, lengths, strict=True)):
        starts.append(end + gaps[at])
        end = starts[-1] + period * counts[at] + excesses[at]
        own, samples = samples[: counts[at]], samples[counts[at] :]
        if coding % 16 in STEIM:
            body = steim_body(coding, length - len(header), last + jumps[at], own, shortfalls)
        else:
            body = b"".join(
                sample.to_bytes(coding % 16, "big" if coding & 16 else "little", signed=True) for sample in own
            )
        joined += (header + body).ljust(length, b"\0")[:length]
        last = own[-1]
    position = patched = 0
    while cursor.at < len(cursor.data):
        position, patch = position + cursor.varint(), cursor.counted()
        joined[position : position + len(patch)] = patch
        position, patched = position + len(patch), patched + len(patch)
    whole = Cursor(bytes(joined))
    payloads = [whole.take(length) for length in lengths]
    assert tuple(map(zlib.crc32, payloads)) == crcs
    return list(zip(starts, payloads, strict=True)), patched


def packs_in(path):
    cursor, packet_type = Cursor(path.read_bytes()), None
    while cursor.at < len(cursor.data):
        name, size = cursor.fixed("4sI")
        body = cursor.take(size)
        packet_type = body[2] if name == b"HEAD" else packet_type
        if name == b"DATA" and packet_type == PACKED:
            yield body


@pytest.mark.parametrize(
    "name",
    [
        "ispaq/IU.ANMO.00.BHZ.2010.058.M",
        "ispaq/II.KAPI.00.BHZ.2013.005.M",
        "ispaq/US.OXF..BHZ.2002.110.M",
        "fdsn-miniseed3/reference-sinusoid-steim2.mseed3",
        "libmseed/reference-testdata-int32.mseed2",
        "libmseed/reference-testdata-steim1-LE.mseed2",
        "libmseed/reference-testdata-steim2-LE.mseed2",
    ],
)
def test_packs_decode_as_specified(site, corpus, name):
    data = (corpus / name).read_bytes()[: 1 << 15]
    site.run("import", "-", stdin=data)
    (year,) = site.data.glob("[0-9]*")
    site.run("cold", "pack", year.name)
    packs = [members(chunk) for path in sorted(year.rglob("*.data")) for chunk in packs_in(path)]
    expected = [(record.starttime, bytes(record.record)) for record in MS3Record.from_buffer(data)]
    assert [member for found, _ in packs for member in found] == expected
    assert sum(patched for _, patched in packs) < len(data) / 100
