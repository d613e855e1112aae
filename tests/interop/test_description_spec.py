"""Descriptions lie where formats/description.md says, and tagged fields are kept or dropped by their tags."""

import shutil
import struct
import zlib

import pytest
from archives import CHANNEL, CHANNEL_FILE, METER, METER_FILE, at, miniseed_record
from spec.archive_file import FOOTER_BYTES, TRAILER_BYTES, ArchiveFile
from spec.client import Refused, points_frame, uuid_of
from spec.description import read_lists
from spec.journal import read_guard
from spec.year_index import YearIndex

pytest_plugins = ["archives"]

FLAGS = ["--name", "boiler/flow", "--unit", "°C", "--tag", "site=b1", "--tag", "floor=a=2", "--note", "one\ntwo"]
PARTS = {"name": "boiler/flow", "unit": "°C", "tags": {"site": "b1", "floor": "a=2"}, "note": "one\ntwo"}


def test_file_index_and_lists_have_the_same_description(archive):
    archive.store_points([(at(0), 1.5)])
    archive.run("describe", "--stream", "meter", *FLAGS)
    file = archive.meter()
    assert (file.description.parts, file.records()) == (PARTS, [(at(0), 1.5)])
    assert YearIndex(archive.data, 2021).descriptions == {METER: file.description}
    assert read_lists(archive.data) == {METER: (file.description, False)}


def test_later_description_is_whole_and_may_be_empty(archive):
    archive.store(miniseed_record(0))
    found = []
    for flags in (["--unit", "m/s", "--tag", "a=1"], ["--note", "new"], ["--unit", "", "--note", "", "--untag", "a"]):
        archive.run("describe", "--stream", CHANNEL, *flags)
        found.append(ArchiveFile(archive.data / CHANNEL_FILE).description)
    first = {"unit": "m/s", "tags": {"a": "1"}}
    assert [description.parts for description in found] == [first, {**first, "note": "new"}, {}]
    assert found[0].time < found[1].time < found[2].time
    assert read_lists(archive.data)[CHANNEL].description == found[2]


def test_name_outlasts_all_files_and_keeps_older_releases_out(archive):
    stream = "b731a7d0-774b-012f-582a-482a14096e91"
    (archive.site.folder / "in.csv").write_text("time,value\n2021-01-03T00:00:00Z,1.5\n")
    archive.run("import", "in.csv", "--stream", stream)
    archive.run("describe", "--stream", stream, "--unit", "V")
    assert read_guard(archive.data) is None
    archive.run("describe", "--stream", stream, *FLAGS)
    archive.run("purge", "--stream", "boiler/flow", "--yes")
    assert not list(archive.data.glob("2021/*/*/*"))
    (listed,) = read_lists(archive.data).values()
    assert (listed.description.parts, read_guard(archive.data)) == (PARTS, "for now")
    archive.run("describe", "--stream", stream, "--name", "")
    archive.run("flush")
    assert read_guard(archive.data) is None


def test_label_in_a_file_of_version_2_keeps_older_releases_out_for_good(archive):
    archive.store_points([(at(0), 1.5)])
    assert read_guard(archive.data) is None
    archive.run("describe", "--stream", "meter", "--unit", "V")
    assert read_guard(archive.data) == "for good"
    archive.run("purge", "--stream", "meter", "--yes")
    archive.run("flush")
    assert read_guard(archive.data) == "for good"


def test_write_to_an_alias_lands_in_the_file_of_the_own_id(archive):
    client = archive.connect()
    assert client.describe("meter", **PARTS) == PARTS
    client.write({"meter": points_frame("f64", [(at(0), 1.5)])})
    assert client.put(uuid_of("boiler/flow"), [(at(1) // 10**9, 2.5)]) == 1
    archive.run("flush")
    assert (archive.meter().records(), archive.meter().description.parts) == ([(at(0), 1.5), (at(1), 2.5)], PARTS)
    (listed,) = client.streams("boiler/*")
    assert {**listed, **PARTS, "stream": "meter", "records": 2} == listed
    assert client.describe("boiler/flow", unit="", tags={"site": None, "floor": None}, note="") == {
        "name": "boiler/flow"
    }


def test_year_from_another_archive_yields_a_name_that_is_taken(archive):
    archive.store_points([(at(0), 1.5)])
    archive.run("describe", "--stream", "meter", *FLAGS)
    shutil.move(archive.data / "2021", archive.site.folder)
    shutil.rmtree(archive.data)
    archive.store_points([(at(400 * 86_400), 2.5)], stream="boiler/flow")
    shutil.move(archive.site.folder / "2021", archive.data)
    archive.run("flush")
    assert read_lists(archive.data) == {METER: (archive.meter().description, True)}
    assert archive.connect().get(uuid_of("boiler/flow")) == [(at(400 * 86_400) // 10**9, 2.5)]


def test_largest_description_is_stored_and_no_larger_one(archive):
    client = archive.connect()
    tags = {f"{index:02}": "v" * 62 for index in range(64)}
    largest = {"name": "n" * 1024, "unit": "u" * 255, "note": "\t" * 4096, "tags": tags}
    client.write({"meter": points_frame("f64", [(at(0), 1.5)])})
    assert client.describe("meter", **largest) == largest
    too_long = [{part: largest[part] + "x"} for part in ("name", "unit", "note")] + [{"tags": {"00": "v" * 63}}]
    for change in [*too_long, {"name": "*"}, {"name": METER}, {"unit": "\n"}, {"tags": {"00": None, "k!": "v"}}]:
        with pytest.raises(Refused, match=r"^\(1,"):
            client.describe("meter", **change)
    archive.run("flush")
    assert archive.meter().description.parts == largest


def add_fields(path, fields):
    """Writes short fields into a file of version 1, as a later release might."""
    data = path.read_bytes()
    (length,) = struct.unpack_from("<I", data, len(data) - FOOTER_BYTES)
    front, trailer = data[:-length], bytearray(data[-TRAILER_BYTES - FOOTER_BYTES : -FOOTER_BYTES])
    body = data[8 - length : -TRAILER_BYTES - FOOTER_BYTES]
    for tag, content in fields.items():
        field = bytes([tag, len(content)]) + content
        if tag & 2:
            chunk = struct.pack("<4sII", b"XTRA", 4 + len(field), zlib.crc32(field)) + field
            field = bytes([tag, 16]) + struct.pack("<QII", len(front), len(chunk), zlib.crc32(field))
            front += chunk
        body += field
    length = 8 + len(body) + TRAILER_BYTES + FOOTER_BYTES
    struct.pack_into("<QQ", trailer, 24, len(front), len(front) + length)
    meta = struct.pack("<4sI", b"META", length - 8) + body + trailer + struct.pack("<IH6s", length, 2, b"RIFFST")
    path.write_bytes(front + meta + struct.pack("<I", zlib.crc32(meta)))


def test_unknown_fields_are_kept_or_dropped_as_their_tags_say(archive):
    archive.store_points([(at(0), 1.5)])
    kept, dropped = {101: b"kept", 103: b"kept in a chunk"}, {100: b"dropped", 102: b"dropped with its chunk"}
    add_fields(archive.data / METER_FILE, kept | dropped)
    assert archive.meter().fields == kept | dropped
    archive.run("verify")
    archive.connect().write({"meter": points_frame("f64", [(at(1), 2.5)])})
    for command, generation in [("flush", 0), ("compact", 1)]:
        archive.run(command)
        archive.run("verify")
        file = archive.meter()
        assert (file.fields, file.generation, file.records()) == (kept, generation, [(at(0), 1.5), (at(1), 2.5)])
