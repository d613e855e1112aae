"""The index of a year lists its files as formats/year-index.md says."""

import struct
import zlib

import pytest
from archives import CHANNEL_FILE, METER, METER_FILE, at, miniseed_record
from spec.archive_file import ArchiveFile
from spec.client import FORGET, REPORT, Refused, points_frame
from spec.journal import read_state
from spec.year_index import GONE, IndexedFile, YearIndex, file_path

pytest_plugins = ["archives"]

INDEX = "2021/.riffstore-index"


@pytest.fixture
def filled(archive):
    archive.store_points([(at(0), 7), (at(9), -7)], "--sample-type", "i64")
    archive.store(miniseed_record(0) + miniseed_record(1))
    return archive


def expected(archive, *paths):
    return {path: IndexedFile.of(ArchiveFile(archive.data / path)) for path in paths}


def record(year, changes=b""):
    front = struct.pack("<8sHIi", b"RIFFYEAR", 2, 4 + len(changes), year) + changes
    return front + struct.pack("<I", zlib.crc32(front))


def test_index_has_what_the_files_say_of_themselves(filled):
    files = YearIndex(filled.data, 2021).files
    assert files == expected(filled, METER_FILE, CHANNEL_FILE)
    meter = files[METER_FILE]
    assert (meter.first, meter.last, meter.kinds, meter.types, meter.records) == (at(0), at(9), 1, 2, 2)
    assert read_state(filled.data, "years")["2021"]["has_index"]


def test_log_follows_a_file_that_grows_and_one_that_is_purged(filled):
    filled.connect().write({"meter": points_frame("f64", [(at(2 * 86_400), 0.5)])})
    filled.run("flush")
    grown = file_path(2021, METER, 3, 5)
    assert YearIndex(filled.data, 2021).files == expected(filled, grown, CHANNEL_FILE)
    filled.run("purge", "--stream", "XX.*.*.*", "--yes")
    index = YearIndex(filled.data, 2021)
    assert (index.files, index.kinds[-1]) == (expected(filled, grown), GONE)


def test_missing_file_is_expected_until_it_is_forgotten(filled):
    both = expected(filled, METER_FILE, CHANNEL_FILE)
    (filled.data / CHANNEL_FILE).unlink()
    assert CHANNEL_FILE in filled.run("verify", "--json", status=3).decode()
    assert YearIndex(filled.data, 2021).files == both
    client = filled.connect()
    assert [report["changed"] for report in client.ask_json(FORGET, b"2021/XX", REPORT)] == [1]
    assert YearIndex(filled.data, 2021).files == expected(filled, METER_FILE)
    with pytest.raises(Refused, match="no file at 2021/XX is missing"):
        client.ask_json(FORGET, b"2021/XX", REPORT)


@pytest.mark.parametrize(
    "spoil",
    [
        pytest.param(lambda index: b"", id="empty"),
        pytest.param(lambda index: index + record(2021)[:-1], id="torn"),
        pytest.param(lambda index: b"?" + index, id="damaged"),
        pytest.param(lambda index: record(2020) + index, id="another year"),
    ],
)
def test_spoilt_index_is_made_anew(filled, spoil):
    path = filled.data / INDEX
    path.write_bytes(spoil(path.read_bytes()))
    filled.run("verify")
    assert YearIndex(filled.data, 2021).files == expected(filled, METER_FILE, CHANNEL_FILE)


def test_change_of_an_unknown_kind_is_skipped(filled):
    path = filled.data / INDEX
    path.write_bytes(record(2021, b"\x63\3new") + path.read_bytes())
    (filled.data / CHANNEL_FILE).unlink()
    assert CHANNEL_FILE in filled.run("verify", "--json", status=3).decode()
    assert set(YearIndex(filled.data, 2021).files) == {METER_FILE, CHANNEL_FILE}
