"""The summaries of a sealed file are those that formats/summaries.md derives from its samples."""

import itertools
import math
import random
from fractions import Fraction

import pytest
from archives import CHANNEL, CHANNEL_FILE, DAY, MIDNIGHT, at, miniseed_record
from spec.archive_file import ArchiveFile
from spec.client import REPLACE, points_frame
from spec.notation import SECOND
from spec.summaries import STRETCH_SECONDS, Stretch, rank, read_summaries, summarize
from spec.year_index import file_path

pytest_plugins = ["archives"]

LENGTHS = list(STRETCH_SECONDS.values())


def check(file, samples, lengths, hertz=0):
    assert read_summaries(file) == {seconds: summarize(samples, seconds, hertz) for seconds in lengths}
    sizes = {name: sum(size for found, size in file.chunks() if found == name) for name in (b"XTRA", b"DATA")}
    assert sizes[b"XTRA"] <= 0.03 * sizes[b"DATA"]


def noise(count, step_nanos, make):
    rng = random.Random(1)
    return [(MIDNIGHT + index * step_nanos, make(rng)) for index in range(count)]


@pytest.mark.parametrize(
    ("value_type", "make"),
    [
        ("f64", lambda rng: rng.gauss() * 10.0 ** rng.randrange(-9, 9)),
        ("i64", lambda rng: rng.randrange(-(2**63), 2**63)),
        ("u64", lambda rng: rng.randrange(2**64)),
    ],
)
def test_dense_points_have_every_length_with_exact_sums(archive, value_type, make):
    points = noise(20_000, SECOND // 20, make)
    archive.store_points(points, "--sample-type", value_type)
    archive.run("compact")
    check(archive.meter(), points, LENGTHS)


def test_sparse_points_have_only_the_long_stretches(archive):
    points = noise(8000, 10 * SECOND, random.Random.random)
    archive.store_points(points)
    archive.run("compact")
    check(archive.meter(), points, [86_400, 3600])


def test_readings_by_the_minute_have_room_for_their_days(archive):
    steps = noise(30 * 1440, 60 * SECOND, lambda rng: rng.gauss(0, 0.1))
    walk = itertools.accumulate((step for _, step in steps), initial=100.0)
    points = [(time, round(value, 2)) for (time, _), value in zip(steps, walk, strict=False)]
    archive.store_points(points)
    archive.run("compact")
    (path,) = archive.data.glob("2021/*/*/*")
    check(ArchiveFile(path), points, [86_400])


def test_stretches_before_1970_count_backwards(archive):
    points = [(time - MIDNIGHT - 86_400 * SECOND, value) for time, value in noise(4000, SECOND, random.Random.random)]
    archive.connect().write({"meter": points_frame("f64", points)})
    archive.run("compact")
    (path,) = archive.data.glob("1969/*/*/*_365_365")
    check(ArchiveFile(path), points, [86_400, 3600, 900])


def test_ties_invalid_values_and_hidden_points_count_as_specified(archive):
    client, filler = archive.connect(), noise(9000, SECOND // 100, random.Random.random)
    odd = {
        "f64": [(at(3600), math.nan), (at(3601), 0.0), (at(3601), -0.0), (at(3602), 1.0), (at(3603), math.inf)],
        "i64": [(at(3601), 0)],
        "bool": [(at(3602), True)],
        "text": [(at(7200), "on")],
    }
    client.write({"meter": points_frame("f64", [*filler, (at(7200), 99.0)])})
    for value_type, points in odd.items():
        client.write({"meter": points_frame(value_type, points)}, REPLACE if value_type == "text" else 0)
    archive.run("compact")
    file = archive.meter()
    check(file, filler + [point for points in odd.values() for point in points], LENGTHS)
    hours, (low, high) = read_summaries(file)[3600], (rank(-0.0), rank(1.0))
    assert hours[at(3600)][:7] == (5, 2, low, high, (at(3601), low), (at(3602), high), Fraction(2))
    assert hours[at(7200)] == Stretch(0, 1, reach=(at(7200), at(7200)))


def test_raw_samples_count_at_the_times_of_their_grid(archive):
    values = [value for _, value in noise(12_000, 0, lambda rng: rng.randrange(-(2**31), 2**31))]
    rows = "".join(f"{value}\n" for value in values)
    archive.store(f"value\n{rows}".encode(), "--stream", CHANNEL, "--rate", "30", "--start", DAY)
    archive.run("compact")
    samples = [(MIDNIGHT + index * SECOND // 30, value) for index, value in enumerate(values)]
    check(ArchiveFile(archive.data / CHANNEL_FILE), samples, LENGTHS, 30)


def test_miniseed_counts_its_samples_and_those_that_cannot_be_decoded(archive):
    unknown_encoding = miniseed_record(999)[:52] + b"\x63" + miniseed_record(999)[53:]
    archive.store(b"".join(map(miniseed_record, range(999))) + unknown_encoding)
    archive.run("compact")
    samples = [(at(second), second) for second in range(999)] + [(at(999), math.nan)]
    check(ArchiveFile(archive.data / CHANNEL_FILE), samples, [86_400, 3600, 900], 1)


def test_file_of_several_days_has_a_stretch_for_each(archive):
    points = noise(3000, 80 * SECOND, random.Random.random)
    archive.store_points(points)
    archive.run("compact")
    (path,) = archive.data.glob("2021/*/*/*")
    assert path == archive.data / file_path(2021, path.name[:36], 3, 5)
    check(ArchiveFile(path), points, [86_400])


def test_small_file_has_none_and_stays_version_1(archive):
    archive.store_points([(at(0), 1.5), (at(1), 2.5)])
    archive.run("compact")
    file = archive.meter()
    assert (file.sealed, file.fields, file.version) == (1, {}, 1)


def test_append_drops_them_and_sealing_makes_them_anew(archive):
    points = noise(9000, SECOND // 100, random.Random.random)
    archive.store_points(points)
    archive.run("compact")
    sealed = archive.meter()
    archive.connect().write({"meter": points_frame("f64", [(at(5000), -7.0)])})
    archive.run("flush")
    live = archive.meter()
    assert (sealed.version, live.version, live.fields, live.dead) == (2, 1, {}, sealed.chunks()[-1][1])
    archive.run("compact")
    check(archive.meter(), [*points, (at(5000), -7.0)], LENGTHS)
