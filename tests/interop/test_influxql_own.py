"""InfluxQL where InfluxDB is no guide: other streams, refusals, limits, and the deliberate differences."""

import json

import numpy as np
import obspy
import pytest
from conftest import Site
from influxql_reference import Endpoint

SAMPLES = np.random.default_rng(1).integers(-1000, 1000, 4_000_000, dtype=np.int32)
START = 1_735_689_600


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("riffstore"))
    codes = {"network": "XX", "station": "TEST", "channel": "HHZ"}
    trace = obspy.Trace(SAMPLES, {**codes, "sampling_rate": 100, "starttime": obspy.UTCDateTime(START)})
    trace.write(site.folder / "trace.mseed", format="MSEED", reclen=4096)
    site.run("import", "trace.mseed")
    server = site.serve()
    ours = Endpoint(server.url)
    rows = b"time,value\n1,70\n2,71\n2,73\n3,NaN\n"
    assert ours.send("/api/v1/samples", {"stream": "boiler"}, rows)[0] == 200
    assert ours.send("/api/v1/stream", {"stream": "boiler"}, b'{"tags": {"site": "b1"}}')[0] == 200
    ours.write("d", ["m,k=a x=1,y=10 1000000000", "m,k=a x=2 2000000000", "m,k=b y=30 3000000000"])
    ours.write("d", [f"wide u={2**64 - 1}u,i={2**63 - 1}i {second}000000000" for second in (1, 2)])
    ours.write("d", ['mixed v="text" 1000000000', "mixed v=4 2000000000", "mixed v=true 3000000000"])
    ours.write("d", ["mixed v=7 4000000000", 'formula,k=1 v="=1+1" 0'])
    yield ours
    server.stop()


def rows(endpoint, query, database="d"):
    status, reply = endpoint.ask(query, db=database, epoch="s")
    (result,) = reply["results"]
    assert status == 200
    assert "error" not in result, reply
    return [row for series in result.get("series", []) for row in series["values"]]


def error(endpoint, query, database="d"):
    reply = endpoint.ask(query, db=database)[1]
    return reply.get("error") or reply["results"][0]["error"]


def test_other_streams_are_in_the_database_riffstore(ours):
    assert rows(ours, "SHOW DATABASES") == [["d"], ["riffstore"]]
    assert rows(ours, "SHOW SERIES", "riffstore") == [
        ["streams,channel=HHZ,network=XX,station=TEST,stream=XX.TEST..HHZ"],
        ["streams,site=b1,stream=boiler"],
    ]
    assert rows(ours, "SELECT value FROM riffstore..streams WHERE site = 'b1'") == [[1, 70], [2, 71], [2, 73]]
    assert rows(ours, "SELECT last(value), count(value) FROM streams WHERE stream = 'boiler'", "riffstore") == [
        [0, 73, 3]
    ]


@pytest.mark.parametrize("condition", ["", "AND value > -5000"])
def test_channel_is_aggregated_alike_by_the_engine_and_from_samples(ours, condition):
    columns = "count(value), sum(value), min(value), max(value), first(value), last(value), spread(value), mean(value)"
    where = f"station = 'TEST' {condition} AND time >= {START}s AND time < {START + 1000}s"
    expected = [
        [START + 100 * index, 10_000, part.sum(), part.min(), part.max(), part[0], part[-1], np.ptp(part), part.mean()]
        for index, part in enumerate(SAMPLES[:100_000].reshape(10, -1))
    ]
    assert rows(ours, f"SELECT {columns} FROM streams WHERE {where} GROUP BY time(100s)", "riffstore") == expected


def test_too_many_points_are_refused_but_a_limit_or_an_aggregate_reads_them(ours):
    source = "FROM riffstore..streams WHERE station = 'TEST'"
    assert "more than 128 MiB" in error(ours, f"SELECT value {source}")
    assert [row[1] for row in rows(ours, f"SELECT value {source} LIMIT 3 OFFSET 1")] == list(SAMPLES[1:4])
    assert [row[1] for row in rows(ours, f"SELECT value {source} ORDER BY time DESC LIMIT 3")] == list(SAMPLES[:-4:-1])
    assert rows(ours, f"SELECT max(value) {source}") == [[START + SAMPLES.argmax() // 100, SAMPLES.max()]]


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("SELECT sum(i), max(u), min(u) + 1 FROM wide", [[0, 2**64 - 2, 2**64 - 1, 2.0**64]]),
        ("SHOW FIELD KEYS FROM wide", [["i", "integer"], ["u", "unsigned"]]),
        ("SELECT v FROM mixed", [[1, "text"], [2, 4], [3, True], [4, 7]]),
        ("SELECT count(v), sum(v), median(v) FROM mixed", [[0, 3, 12, 4]]),
        ("SELECT sum(x), sum(y) FROM m GROUP BY time(1s) fill(none) LIMIT 2", [[1, 1, 10], [2, 2, None]]),
        ("SELECT * FROM (SELECT difference(sum(x)) FROM m GROUP BY time(1s)) WHERE time >= 2s AND time < 3s", [[2, 1]]),
        ("SELECT sum(v) FROM (SELECT sum(y) AS v FROM m GROUP BY time(1s), k fill(5)) WHERE time < 4s", [[0, 50]]),
        ("SELECT y FROM m GROUP BY k SOFFSET 1", [[3, 30]]),
        ("SELECT integral(x) FROM m ORDER BY time DESC", [[0, 1.5]]),
        ("SELECT sum(v) FROM (SELECT sum(y) AS v FROM m GROUP BY time(2s)) WHERE time >= 1s AND time < 4s", [[1, 40]]),
        ("SHOW TAG VALUES FROM m WITH KEY = k WHERE time > 2s", [["k", "b"]]),
        ("SHOW TAG VALUES FROM m WITH KEY = k WHERE time < 2s", [["k", "a"]]),
        ("SHOW MEASUREMENTS WHERE time > 3s", [["mixed"]]),
        ("SELECT x FROM absent..m", []),
        ("SELECT last(x) FROM any_policy.m", [[2, 2]]),
    ],
)
def test_deliberate_difference(ours, query, expected):
    assert rows(ours, query) == expected


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("DROP DATABASE d", "riffstore purge"),
        ("drop measurement m", "riffstore purge"),
        ("DROP SERIES FROM m WHERE k = 'a'", "riffstore purge"),
        ("DELETE FROM m WHERE time < now()", "riffstore purge"),
        ("CREATE DATABASE e WITH DURATION 30d", "CREATE DATABASE WITH is not supported"),
        ("CREATE RETENTION POLICY p ON d DURATION 1d REPLICATION 1", "CREATE RETENTION POLICY is not supported"),
        ("CREATE USER u WITH PASSWORD 'secret'", "CREATE USER is not supported"),
        ("SHOW CONTINUOUS QUERIES", "SHOW CONTINUOUS QUERIES is not supported"),
        ("SHOW SERIES CARDINALITY", "SHOW SERIES CARDINALITY is not supported"),
        ("SHOW SERIES WHERE x > 1", "a condition on a field is not supported"),
        ("SELECT x INTO n FROM m", "SELECT INTO is not supported"),
        ('SELECT x::"a\\nb" FROM m', "::a b is not supported"),
        ("SELECT mean(*) * 2 FROM m", "wildcard or regex is not supported in arithmetic"),
        ("SELECT x::integer FROM m", "::integer is not supported"),
        ("SELECT holt_winters(mean(x), 3, 1) FROM m GROUP BY time(1h)", "holt_winters() is not supported"),
        ("SELECT x FROM m WHERE time < 1s OR time > 2s", "OR between ranges of time is not supported"),
        ("SELECT x FROM m tz('Berlin')", "is no time zone"),
        ("SELECT mean(x) FROM m WHERE time >= 0 AND time <= 1000000s GROUP BY time(1s)", "1000001 windows"),
        ("SELECT " + "(" * 64 + "x" + ")" * 64 + " FROM m", "64 levels"),
        ("SELECT " + "- " * 100_000 + "x FROM m", "64 levels"),
        ("SELECT x" + "+x" * 100_000 + " FROM m", "64 levels"),
        ("SELECT x FROM (" * 11 + "SELECT x FROM m" + ")" * 11, "64 levels"),
        ("SELECT x FROM m WHERE k =~ /((a{100}){100}){100}/", "invalid regular expression"),
        ("SELECT x FROM /" + "a" * 16_385 + "/", "16384 bytes"),
        ("SELECT x FROM /m/" + ", /m/" * 100, "100 regular expressions"),
        ("SELECT x" + ",x" * 10_000 + " FROM m", "10000 columns"),
        ("SHOW DATABASES;" * 101, "100 statements"),
        ("SHOW DATABASES" + " " * 262_144, "262144 bytes"),
    ],
    ids=lambda text: text[:40],
)
def test_refusal_names_its_reason(ours, query, words):
    assert words in error(ours, query)
    assert rows(ours, "SELECT count(x) FROM m") == [[0, 2]]


def test_statements_at_the_limits_are_answered(ours):
    assert rows(ours, "SELECT x FROM (" * 10 + "SELECT x FROM m" + ")" * 10) == [[1, 1], [2, 2]]
    assert rows(ours, "SELECT " + "abs(" * 63 + "x" + ")" * 63 + " FROM m") == [[1, 1], [2, 2]]
    assert rows(ours, "SELECT y FROM m WHERE k = 'b'" + " OR k = 'c'" * 10_000) == [[3, 30]]
    extremes = "time > -9223372036854775807 AND time < 9223372036854775807"
    assert rows(ours, f"SELECT sum(x) FROM m WHERE {extremes} GROUP BY time(15000w)")[2] == [0, 3]


def test_statements_after_a_failure_are_not_run(ours):
    results = ours.ask("SELECT x FROM m; DROP DATABASE d; SELECT x FROM m", db="d")[1]["results"]
    assert ["series" in result for result in results] == [True, False, False]
    assert results[2] == {"statement_id": 2, "error": "not executed"}


def test_csv_runs_no_formula_and_hides_no_error(ours):
    reply = ours.send("/query", {"db": "d", "q": "SELECT v FROM formula; SHOW USERS"}, headers={"Accept": "text/csv"})
    assert reply == (200, "name,tags,time,v\nformula,,0,'=1+1\n\nerror\nSHOW USERS is not supported\n")


def test_long_reply_is_whole_in_one_object_and_in_chunks(ours):
    query = "SELECT value FROM riffstore..streams WHERE station = 'TEST' LIMIT 100000"
    assert [row[1] for row in rows(ours, query)] == list(SAMPLES[:100_000])
    chunks = ours.send("/query", {"q": query, "chunked": "true", "chunk_size": "30000"})[1].splitlines()
    parts = [json.loads(chunk)["results"][0]["series"][0]["values"] for chunk in chunks]
    assert [len(part) for part in parts] == [30_000, 30_000, 30_000, 10_000]
    assert [row[1] for part in parts for row in part] == list(SAMPLES[:100_000])


def test_restricted_series_leave_no_trace(site):
    server = site.serve()
    Endpoint(server.url).write("d", ["m,k=open x=1 1", "m,k=shut,secret=1 x=2,hidden=3 2", "private x=4 3"])
    Endpoint(server.url).write("e", ["m x=5 4"])
    server.stop()
    rule = '{ allow = ["read"], streams = ["d/m/k=shut/*", "d/private/*", "e/*"], users = ["*"] }'
    (site.folder / "riffstore.toml").write_text(f"open_loopback = false\naccess = [{rule}]\n")
    stranger = Endpoint(site.serve("--config", "riffstore.toml").url)
    for query, expected in {
        "SHOW DATABASES": [["d"]],
        "SHOW MEASUREMENTS": [["m"]],
        "SHOW SERIES": [["m,k=open"]],
        "SHOW FIELD KEYS": [["x", "float"]],
        "SHOW TAG KEYS": [["k"]],
        "SHOW TAG VALUES WITH KEY =~ /./": [["k", "open"]],
        "SELECT * FROM /./, e..m": [[0, "open", 1]],
        "SELECT sum(*), last(x) FROM m": [[0, 1, 1]],
        "SELECT x FROM m WHERE hidden = 3": [],
    }.items():
        assert rows(stranger, query) == expected, query
