"""Runs of every type, and points that replace, are stored as formats/packets.md says."""

import random

import pytest
from archives import METER, at
from spec.archive_file import ArchiveFile
from spec.client import KEEP, REPLACE, points_frame, uuid_of
from spec.points import ALL_REPLACE, SOME_REPLACE, Point, visible
from spec.year_index import file_path

pytest_plugins = ["archives"]

WORDS = ["open", "zu früh", 'say "a, b"', "二"]
# The values, the file's byte of types, and the coding that sealing picks.
TYPED = {
    "i64": ([-(2**63), 2**63 - 1, 2**53 + 1, *range(-2500, 2500)], 2, 1),
    "u64": ([2**64 - 1, 0, *range(2**63, 2**63 + 5000)], 4, 1),
    "bool": ([index % 24 < 5 for index in range(5003)], 8, 3),
    "text": ([WORDS[index % 4] for index in range(5000)], 16, 3),
}


def timed(values):
    return [(at(second), value) for second, value in enumerate(values)]


@pytest.mark.parametrize("value_type", TYPED)
def test_imported_type_is_compressed_and_exact(archive, value_type):
    values, types, coding = TYPED[value_type]
    archive.store_points(timed(values), "--sample-type", value_type)
    archive.run("compact")
    file = archive.meter()
    assert file.points() == [Point(time, value_type, value) for time, value in timed(values)]
    assert (file.version, file.types, file.sealed) == (2, types, 1)
    assert ("value", coding) in file.codings


@pytest.mark.parametrize("value_type", TYPED)
def test_appended_type_has_its_plain_form(archive, value_type):
    values = TYPED[value_type][0][:11]
    archive.connect().write({"meter": points_frame(value_type, timed(values))})
    archive.run("flush")
    file = archive.meter()
    assert file.points() == [Point(time, value_type, value) for time, value in timed(values)]
    assert file.codings == {("time", 0), ("value", 0), ("marks", 0)}


def test_run_of_text_ends_with_the_value_that_fills_it(archive):
    texts = ["a" * 65_535, "b" * 65_536, "", "c" * 65_536, "d"]
    archive.connect().write({"meter": points_frame("text", timed(texts))})
    archive.run("compact")
    file = archive.meter()
    assert (file.records(), [entry.count for entry in file.entries]) == (timed(texts), [2, 2, 1])


def test_version_rises_only_with_the_first_point_that_needs_it(archive):
    client = archive.connect()
    client.write({"meter": points_frame("f64", [(at(0), 0.1)])})
    archive.run("flush")
    before = archive.meter()
    client.write({"meter": points_frame("bool", [(at(0), True)])})
    archive.run("flush")
    file = archive.meter()
    assert (before.version, file.version, file.types, file.data[: len(before.data)]) == (1, 2, 9, before.data)
    assert file.points() == [Point(at(0), "f64", 0.1), Point(at(0), "bool", True)]


@pytest.mark.parametrize(("length", "version"), [(255, 1), (256, 2), (1024, 2)])
def test_long_label_needs_version_2(archive, length, version):
    label = "x" * length
    archive.store_points([(at(0), 1.5)], stream=label)
    file = ArchiveFile(archive.data / file_path(2021, uuid_of(label), 3, 3))
    assert (file.codes[3], file.version, file.records()) == (label, version, [(at(0), 1.5)])


def test_replacing_point_hides_earlier_ones_of_any_type_and_no_later_one(archive):
    archive.store_points([(at(0), 1.0), (at(1), 2.0), (at(1), 3.0), (at(2), 4.0)])
    archive.connect()
    for query, value in [("repeats=replace&type=text", "broken"), ("type=i64", 5)]:
        rows = [{"time": "2021-01-03T00:00:01Z", "value": value}]
        assert archive.post(f"samples?stream=meter&{query}", rows) == {"stored": 1}
        archive.run("flush")
    left = [Point(at(0), "f64", 1.0), Point(at(1), "text", "broken", True), Point(at(1), "i64", 5)]
    left.append(Point(at(2), "f64", 4.0))
    live = archive.meter()
    assert (live.count, live.types, visible(live.points())) == (6, 128 + 16 + 2 + 1, left)
    archive.run("compact")
    assert archive.meter().points() == left


def test_marks_take_a_bit_each_only_if_they_differ(archive):
    client = archive.connect()
    client.write({"meter": points_frame("f64", timed([1.0] * 11))}, KEEP)
    archive.run("flush")
    client.write({"meter": points_frame("f64", [(at(9), 2.0), (at(1), 3.0), (at(9), 4.0)])}, REPLACE)
    archive.run("flush")
    live = archive.meter()
    assert live.points()[11:] == [Point(at(1), "f64", 3.0, True), Point(at(9), "f64", 4.0, True)]
    assert ("marks", ALL_REPLACE) in live.codings
    archive.run("compact")
    sealed = archive.meter()
    assert sealed.points() == [Point(at(s), "f64", {1: 3.0, 9: 4.0}.get(s, 1.0), s in (1, 9)) for s in range(11)]
    assert ("marks", SOME_REPLACE) in sealed.codings


@pytest.mark.parametrize("seed", range(3))
def test_file_and_server_agree_with_the_rule_after_any_writes(archive, seed):
    rng, client, arrived = random.Random(seed), archive.connect(), []
    makers = {"f64": rng.random, "i64": lambda: rng.randrange(-9, 9), "text": lambda: rng.choice(WORDS)}
    for _ in range(25):
        value_type, replaces = rng.choice(list(makers)), rng.random() < 0.5
        points = [(at(rng.randrange(900)), makers[value_type]()) for _ in range(rng.choice([1, 30, 700]))]
        client.write({"meter": points_frame(value_type, points)}, REPLACE if replaces else KEEP)
        arrived += [Point(time, value_type, value, replaces) for time, value in points]
        assert client.points(METER) == [point._replace(replaces=False) for point in visible(arrived)]
        if command := rng.choice([None, "flush", "flush", "compact"]):
            archive.run(command)
            assert visible(archive.meter().points()) == visible(arrived)
    archive.run("compact")
    assert archive.meter().points() == visible(arrived)


def test_point_in_the_tree_hides_that_of_a_cold_file(archive):
    archive.store_points([(at(0), 1.0), (at(1), 2.0)])
    archive.run("cold", "move", "2021", "--to", archive.site.folder / "place")
    client = archive.connect()
    client.write({"meter": points_frame("f64", [(at(1), 3.0)])}, REPLACE)
    archive.run("compact")
    (cold,) = (archive.site.folder / "place/files").rglob(f"{METER}_*")
    expected = [Point(at(0), "f64", 1.0), Point(at(1), "f64", 3.0, True)]
    assert visible(ArchiveFile(cold).points() + archive.meter().points()) == expected
    assert client.points(METER) == [point._replace(replaces=False) for point in expected]
