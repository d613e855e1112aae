"""The journal and the other files of the control directory are as formats/journal.md says."""

import re

from archives import CHANNEL, CHANNEL_FILE, DAY, METER, METER_FILE, at, miniseed_record
from spec.archive_file import ArchiveFile
from spec.client import REPLACE, points_frame, uuid_of
from spec.journal import (
    BLOCK,
    ONE_POINT,
    ONE_REPLACING,
    SEVERAL_REPLACING,
    read_deletions,
    read_journal,
    read_names,
    read_state,
)
from spec.notation import SECOND
from spec.points import Point

pytest_plugins = ["archives"]

REPLACING = '[[repeats]]\nstreams = "meter"\nrule = "replace"\n'


def test_plain_puts_replace_by_the_rule_of_their_stream(archive):
    archive.store_points([(at(-86_400), 0.0)])
    client, second, other = archive.connect(REPLACING), at(0) // SECOND, uuid_of("other")
    client.put(METER, [(second, 1.0)])
    client.put(METER, [(second, 2.0), (second, 3.0)])
    client.put(other, [(second, 4.0)])
    assert read_journal(archive.data) == [
        [(ONE_REPLACING, METER, [Point(at(0), "f32", 1.0, True)])],
        [(SEVERAL_REPLACING, METER, [Point(at(0), "f32", 2.0, True), Point(at(0), "f32", 3.0, True)])],
        [(ONE_POINT, other, [Point(at(0), "f32", 4.0)])],
    ]
    assert client.get(METER) == [(second - 86_400, 0.0), (second, 3.0)]


def test_write_to_several_streams_is_one_frame_of_blocks(archive):
    label = "x" * 1024
    packets = {"meter": points_frame("u64", [(at(0), 2**64 - 1)]), label: points_frame("text", [(at(1), "é")])}
    assert archive.connect().write(packets, REPLACE) == (2, 0)
    meter = (BLOCK, METER, [Point(at(0), "u64", 2**64 - 1, True)])
    assert read_journal(archive.data) == [[meter, (BLOCK, uuid_of(label), [Point(at(1), "text", "é", True)])]]
    archive.server.stop()
    assert read_names(archive.data) == {METER: "meter", uuid_of(label): label}
    assert read_journal(archive.data) == []


def test_rules_that_go_by_names_are_saved(archive):
    archive.connect('[[retention]]\nstreams = "boiler/*"\nkeep_days = 30\n')
    rule = {"effect": "for 30 days", "streams": ["boiler/*"], "except": [], "kind": "retention", "keep_days": 30}
    assert read_state(archive.data, "rules") == [rule]


def test_purge_by_quality_is_logged_and_set_aside(archive):
    raw, checked = miniseed_record(0, b"R"), miniseed_record(0, b"Q")
    archive.store(raw + checked)
    archive.run("purge", "--stream", CHANNEL, "--start", DAY, "--quality", "R", "--yes")
    (line,) = read_deletions(archive.data, CHANNEL)
    assert {**line, "stream": CHANNEL, "start": DAY, "end": None, "quality": 1, "years": [2021]} == line
    (aside,) = archive.data.glob(".riffstore/replaced/*/*/*")
    assert ArchiveFile(aside).records() == [(at(0), raw)]
    assert ArchiveFile(archive.data / CHANNEL_FILE).records() == [(at(0), checked)]


def test_replaced_points_are_a_sealed_file_with_the_description(archive):
    archive.store_points([(at(second), 1.0) for second in range(5)])
    archive.run("describe", "--stream", "meter", "--name", "boiler")
    archive.store_points([(at(1), 2.0), (at(3), 2.0)], "--replace")
    (path,) = archive.data.glob(".riffstore/replaced/*/*/*")
    assert re.fullmatch(rf"\d{{8}}T\d{{6}}Z/2021/{METER_FILE.split('/')[-1]}", "/".join(path.parts[-3:]))
    aside, file = ArchiveFile(path), archive.meter()
    assert aside.records() == [(at(1), 1.0), (at(2), 1.0), (at(3), 1.0)]
    assert (aside.sealed, aside.codes, aside.description.parts) == (1, file.codes, {"name": "boiler"})
    assert file.records() == [(at(0), 1.0), (at(1), 2.0), (at(3), 2.0), (at(4), 1.0)]
    (line,) = read_deletions(archive.data, METER)
    window = {"start": "2021-01-03T00:00:01Z", "end": "2021-01-03T00:00:03.000000001Z"}
    assert {**line, "stream": "meter", **window} == line
