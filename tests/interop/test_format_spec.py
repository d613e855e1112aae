"""A reader of archive files, written from the pages in formats/ alone, reads what the binary stores."""

import itertools
import random
import struct

import pytest
from archives import CHANNEL, CHANNEL_FILE, DAY, MIDNIGHT, miniseed_record
from spec.archive_file import ArchiveFile
from spec.notation import SECOND

pytest_plugins = ["archives"]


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


def test_miniseed_records_are_found_through_branches(archive):
    records = [(MIDNIGHT + second * SECOND, miniseed_record(second)) for second in range(1500)]
    archive.store(b"".join(record for _, record in records))
    archive.run("compact")
    file = ArchiveFile(archive.data / CHANNEL_FILE)
    assert (file.codes, file.levels) == (["XX", "TEST", "", "BHZ"], 2)
    assert file.records() == records
