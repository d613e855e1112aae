"""A client written from formats/protocol.md alone writes, reads and corrects points of every type."""

import math

import pytest
from archives import CHANNEL, DAY, METER, at, miniseed_record
from spec.archive_file import ArchiveFile
from spec.client import KEEP, REPLACE, SKIP, Refused, points_frame, uuid_of
from spec.notation import SECOND
from spec.points import Point
from spec.year_index import file_path

pytest_plugins = ["archives"]

VALUES = {"f64": 0.1, "i64": 2**53 + 1, "u64": 2**64 - 1, "bool": True, "text": "über"}


def floats(*values):
    return {"meter": points_frame("f64", [(at(second), value) for second, value in values])}


def values_of(client, stream=METER):
    return [((point.time - at(0)) // SECOND, point.value) for point in client.points(stream)]


def test_types_come_back_exactly_only_when_asked_for(archive):
    client = archive.connect()
    points = [Point(at(second), *typed) for second, typed in enumerate(VALUES.items())]
    assert client.write({"meter": b"".join(points_frame(p.type, [(p.time, p.value)]) for p in points)}) == (5, 0)
    assert (client.points(METER), client.latest(METER)) == (points, points[-1:])
    *numbers, text = client.points(METER, typed=False)
    assert [(point.type, point.value) for point in numbers] == [("f64", v) for v in (0.1, 2.0**53, 2.0**64, 1.0)]
    *narrow, (_, narrow_text) = client.get(METER)[1:]
    assert [value for _, value in narrow] == [2.0**53, 2.0**64, 1.0]
    assert (math.isnan(text.value), math.isnan(narrow_text)) == (True, True)
    assert client.streams("meter")[0]["types"] == ["float", "i64", "u64", "bool", "text"]


def test_latest_is_the_last_to_arrive_at_the_latest_time(archive):
    archive.store(miniseed_record(7) + miniseed_record(3))
    client = archive.connect()
    assert (client.latest(METER), client.latest(CHANNEL)) == ([], [Point(at(7), "i64", 7)])
    client.write(floats((5, 9.0), (5, 2.0), (4, 3.0)))
    assert client.latest(METER) == [Point(at(5), "f64", 2.0)]


@pytest.mark.parametrize(
    ("repeats", "counts", "left"),
    [(KEEP, (3, 0), [1.0, 1.0, 1.0, 2.0]), (SKIP, (2, 1), [1.0, 1.0, 2.0]), (REPLACE, (3, 0), [2.0])],
)
def test_flags_of_a_write_choose_what_becomes_of_repeats(archive, repeats, counts, left):
    client = archive.connect()
    client.write(floats((0, 1.0)))
    assert client.write(floats((0, 1.0), (0, 1.0), (0, 2.0)), repeats) == counts
    assert (values_of(client), client.streams("meter")[0]["records"]) == ([(0, value) for value in left], len(left))


def test_write_to_several_streams_is_refused_whole_beyond_16_mib(archive):
    client, texts = archive.connect(), [(at(second), "x" * (65_536 - 16)) for second in range(256)]
    with pytest.raises(Refused, match=r"^\(4,"):
        client.write({**floats((0, 1.0)), "log": points_frame("text", texts)})
    assert client.streams("*") == []
    assert client.write({**floats((0, 1.0)), "log": points_frame("text", texts[1:])}) == (256, 0)


@pytest.mark.parametrize(
    ("do", "removed", "added", "left"),
    [
        ("replace", 3, 3, [(0, 1.0), (1, 2.0), (3, 2.0), (4, 1.0), (6, 2.0)]),
        ("fill", 0, 1, [(0, 1.0), (1, 1.0), (2, 1.0), (3, 2.0), (4, 1.0), (6, 1.0)]),
    ],
)
def test_staged_points_cover_from_first_to_last_of_each_input(archive, do, removed, added, left):
    client, before = archive.connect(), [(second, 1.0) for second in (0, 1, 2, 4, 6)]
    client.write(floats(*before))
    for dry_run, after in [(True, before), (False, left)]:
        for second in (1, 3, 6):
            client.stage(floats((second, 2.0)), is_new_input=second == 6)
        corrected = client.correct(do, staged=3, dry_run=dry_run)
        counts = [(row["stream"], row["removed"], row["added"]) for row in corrected["streams"]]
        assert (counts, corrected["duplicate"]) == ([("meter", removed, added)], 3 - added)
        assert (corrected["set_aside"] is not None, values_of(client)) == (removed > 0 and not dry_run, after)


def test_correction_with_another_count_of_staged_frames_uses_them_up(archive):
    client = archive.connect()
    client.stage(floats((0, 1.0)))
    for staged in (2, 1):
        with pytest.raises(Refused, match="has not staged all"):
            client.correct("fill", staged=staged)
    assert values_of(client) == []


def test_amend_moves_a_window_to_another_name_and_year(archive):
    client = archive.connect()
    client.write({"meter": points_frame("u64", [(at(0), 2**64 - 1), (at(1), 5)])}, REPLACE)
    window, shift = {"start": DAY, "end": "2021-01-03T00:00:01Z"}, -3 * 86_400 * SECOND
    client.correct("amend", streams="meter", window=window, rename="other", shift_nanos=shift)
    moved = ArchiveFile(archive.data / file_path(2020, uuid_of("other"), 366, 366))
    assert moved.points() == [Point(at(0) + shift, "u64", 2**64 - 1)]
    assert archive.meter().records() == [(at(1), 5)]
