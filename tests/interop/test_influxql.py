"""InfluxDB 1.6 and riffstore get the same lines, and must give the same answers. RIFFSTORE_SEED draws other cases."""

import json
import math
import os
import subprocess
import time
from collections import Counter

import pytest
from conftest import TIMEOUT_SECONDS, Site
from influxdb import InfluxDBClient
from influxql_cases import DAY, HOUR, SEASONS, Statements, lines
from influxql_reference import Endpoint, influxdb, program

SEED = int(os.environ.get("RIFFSTORE_SEED", "1"))
SPRING = f"time >= {SEASONS[0]} AND time < {SEASONS[0] + DAY}"


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    """riffstore and InfluxDB. riffstore has the first lines in its files, and the later ones in memory."""
    site, (first, later) = Site(tmp_path_factory.mktemp("riffstore")), lines(SEED)
    recent = [f"recent value={hours} {time.time_ns() - hours * HOUR}" for hours in (2, 4, 8, 30)]
    with influxdb(tmp_path_factory.mktemp("influxdb")) as theirs:
        server = site.serve()
        try:
            ours = Endpoint(server.url)
            # InfluxDB applies SLIMIT and expands wildcards shard by shard, so it gets only one.
            theirs.ask("CREATE DATABASE site WITH SHARD DURATION 5000w NAME autogen; CREATE DATABASE home")
            for endpoint in (ours, theirs):
                endpoint.write("home", recent)
                endpoint.write("site", first)
                site.run("flush")
                endpoint.write("site", later)
            yield ours, theirs
        finally:
            server.stop()


def difference(ours, theirs, place=""):
    """Where two replies differ by more than rounding, or None."""
    if isinstance(ours, dict) and isinstance(theirs, dict) and list(ours) == list(theirs):
        return next(filter(None, (difference(ours[key], theirs[key], f"{place}.{key}") for key in ours)), None)
    if isinstance(ours, list) and isinstance(theirs, list):
        found = (difference(*pair, f"{place}[{index}]") for index, pair in enumerate(zip(ours, theirs, strict=False)))
        lengths = f"{place}: {len(ours)} items, not {len(theirs)}" if len(ours) != len(theirs) else None
        return next(filter(None, found), lengths)
    if {type(ours), type(theirs)} in ({float}, {float, int}):
        is_same = math.isclose(ours, theirs, rel_tol=1e-11, abs_tol=0 if "°C" in place else 1e-10)
    else:
        is_same = (type(ours), ours) == (type(theirs), theirs)
    return None if is_same else f"{place}: {ours!r:.200}, not {theirs!r:.200}"


def has_values(reply):
    rows = [
        row for result in reply.get("results", []) for series in result.get("series", []) for row in series["values"]
    ]
    return any(row[-1] is not None for row in rows)


def test_comparison_sees_all_but_rounding():
    assert difference({"a": [0.1 + 0.2, 2]}, {"a": [0.3, 2.0]}) is None
    for other in ({"a": [0.3001, 1]}, {"a": [0.3]}, {"a": [0.3, True]}, {"a": [None, 1]}, {"b": [0.3, 1]}):
        assert difference({"a": [0.3, 1]}, other)
    assert difference([10**18], [10**18 + 1])


def test_seeded_statements_get_the_same_answers(both):
    statements, wrong, answered = Statements(SEED), [], Counter()
    forms = statements.forms()
    for form, count in forms.items():
        for _ in range(count):
            query, epoch = form(), statements.pick(["ms", "ms", "", "ns", "s"])
            ours, theirs = (endpoint.ask(query, db="site", epoch=epoch) for endpoint in both)
            answered[form] += has_values(theirs[1])
            # The values of °C have every magnitude, so they get no absolute tolerance.
            if found := difference(list(ours), list(theirs), "°C" if "°C" in query else ""):
                wrong.append(f"{query}\n    {found}")
    assert not wrong, f"{len(wrong)} differ:\n" + "\n".join(wrong[:40])
    assert {form.__name__ for form, count in forms.items() if answered[form] < 0.6 * count} == set()
    assert answered.total() >= 1000


@pytest.mark.parametrize(("season", "hours"), [(SEASONS[0], 23), (SEASONS[1], 25)])
def test_local_day_has_the_hours_of_its_clock(both, season, hours):
    times = f"time >= {season + DAY} AND time < {season + 4 * DAY}"
    query = f"SELECT count(watts) FROM power WHERE meter = 'm0' AND {times} GROUP BY time(1d) tz('Europe/Berlin')"
    ours, theirs = (endpoint.ask(query, db="site")[1] for endpoint in both)
    assert ours == theirs
    assert ours["results"][0]["series"][0]["values"][1][1] == 4 * hours


@pytest.mark.parametrize(
    ("database", "query"),
    [
        ("home", "SHOW measurements"),
        ("home", 'SHOW RETENTION POLICIES on "home"'),
        ("home", 'SHOW TAG KEYS FROM "recent" WHERE time > now() - 6h; SHOW FIELD KEYS;'),
        ("home", 'SELECT "value" FROM "recent" WHERE time > now() - 6h'),
        ("home", 'SELECT sum("value") FROM "recent" WHERE time >= now() - 7d GROUP BY time(1m) fill(none)'),
        ("", "SHOW DATABASES ; -- Home Assistant begins with this"),
        ("site", "SELECT last(*) FROM env GROUP BY *; SELECT last(temp) FROM env GROUP BY *"),
        ("site", "SELECT first(watts), last(watts) FROM power GROUP BY time(1h) fill(none)"),
        ("site", "SELECT * FROM power GROUP BY * ORDER BY time DESC LIMIT 1 OFFSET 700 SLIMIT 1"),
        ("site", f"SELECT count(temp) FROM env WHERE room = 'lab' OR room = '102' AND {SPRING}"),
        ("site", f"SELECT count(temp) FROM env WHERE time < {SEASONS[0] + DAY} GROUP BY time(5h), *"),
        ("site", f"SELECT max(temp), hum, room FROM env WHERE {SPRING} GROUP BY time(10m) fill(previous)"),
        ("site", f"SELECT mean(temp) / mean(hum), mean(absent) FROM env WHERE {SPRING} GROUP BY time(1h) fill(1)"),
        (
            "site",
            "SELECT temp FROM env WHERE time >= '2025-03-30' AND '2025-03-30 04:00:00' > time tz('Europe/Berlin')",
        ),
        ("site", f"SELECT time AS t, watts /* a comment */ FROM power WHERE time = {SEASONS[0]} GROUP BY meter"),
    ],
)
def test_written_statement_gets_the_same_answer(both, database, query):
    ours, theirs = (endpoint.ask(query, db=database) for endpoint in both)
    if "DATABASES" in query:
        theirs[1]["results"][0]["series"][0]["values"].sort()
    assert difference(list(ours), list(theirs)) is None
    assert has_values(ours[1])


@pytest.mark.parametrize(
    "query",
    [
        "SELECT temp FROM absent",
        "SELECT room FROM env",
        f"SELECT mean(absent) FROM env WHERE {SPRING} GROUP BY time(1h) fill(0)",
        "SELECT mean(temp) FROM env WHERE time > 0 AND time < 1d GROUP BY time(1h) fill(0)",
        "SELECT temp FROM env WHERE room > '100' OR room = 101",
        "SELECT temp FROM env WHERE time > 2s AND time < 1s",
        "SHOW TAG VALUES WITH KEY = absent",
        'CREATE DATABASE "home"',
    ],
)
def test_no_data_is_no_series(both, query):
    ours, theirs = (endpoint.ask(query, db="site") for endpoint in both)
    assert ours == theirs == (200, {"results": [{"statement_id": 0}]})


@pytest.mark.parametrize(
    "query",
    [
        "",
        "SELECT",
        "SELECT temp FROM",
        "SELECT temp FROM env WHERE room = 'a",
        "SELECT temp FROM env WHERE room =~ /(/",
        "SELECT temp FROM env WHERE room = $missing",
        "SELECT temp FROM env ORDER BY temp",
        "SELECT mean(temp) FROM env GROUP BY time(1y)",
        "SELECT mean(temp), hum FROM env",
        "SELECT min(temp), max(temp), room FROM env",
        "SELECT mean(state) FROM env",
        "SELECT state + 1 FROM env",
        "SELECT mean(temp, 2) FROM env",
        "SELECT nothing(temp) FROM env",
        "SELECT top(temp, 2), mean(temp) FROM env",
        "SELECT derivative(mean(temp)) FROM env",
        f"SELECT derivative(temp) FROM env WHERE {SPRING} GROUP BY time(1h)",
        f"SELECT temp FROM env WHERE {SPRING} GROUP BY time(1h)",
        "SELECT temp FROM env WHERE time != 0",
        "SELECT time FROM env",
        "SELECT 1 FROM env",
    ],
)
def test_mistake_is_an_error_in_the_same_place(both, query):
    def shape(status, reply):
        return status, "error" in reply, [list(result) for result in reply.get("results", [])]

    ours, theirs = (shape(*endpoint.ask(query, db="site")) for endpoint in both)
    assert ours == theirs
    assert ours in [(400, True, []), (200, False, [["statement_id", "error"]])]


def test_bound_parameters_are_values(both):
    query = "SELECT temp * $factor FROM env WHERE room = $room AND hum > $least AND ok = $ok AND time < $end"
    values = {"factor": 1.5, "room": "lab", "least": 50, "ok": True, "end": "2025-03-29T00:00:00Z"}
    ours, theirs = (endpoint.ask(query, db="site", params=json.dumps(values)) for endpoint in both)
    assert ours == theirs
    assert has_values(ours[1])
    assert not has_values(both[0].ask(query, db="site", params=json.dumps(values | {"room": "' OR '' = '"}))[1])


@pytest.mark.parametrize("size", ["1", "7", "96", ""])
def test_chunks_are_the_same_bytes(both, size):
    query = f"SELECT * FROM power WHERE {SPRING} GROUP BY meter; SELECT x FROM absent; SELECT last(state) FROM env"
    parameters = {"db": "site", "q": query, "chunked": "true", "chunk_size": size}
    ours, theirs = (endpoint.send("/query", parameters) for endpoint in both)
    assert ours == theirs
    assert ours[1].count("\n") >= 5


@pytest.mark.parametrize("epoch", ["", "s"])
def test_csv_is_the_same_bytes(both, epoch):
    query = 'SELECT * FROM env GROUP BY site; SELECT x FROM absent; SELECT max(value) FROM "°C" GROUP BY *; SHOW SERIES'
    parameters = {"db": "site", "q": query, "epoch": epoch}
    ours, theirs = (endpoint.send("/query", parameters, headers={"Accept": "application/csv"}) for endpoint in both)
    assert ours[1].splitlines() == theirs[1].splitlines()
    assert len(ours[1]) > 300_000


def test_requests_of_grafana_are_answered(both):
    """By GET, by POST of a form, and as older releases did, with several statements and a login in the URL."""
    panel = (
        'SELECT mean("temp") * 2 AS "x" FROM "autogen"."env" '
        """WHERE ("room"::tag =~ /^(101|102)$/ AND "site"::tag = 'b1') """
        'AND time >= 1743294600000ms and time <= 1743314400000ms GROUP BY time(1h), "room"::tag fill(null) '
        "ORDER BY time ASC limit 10 slimit 5 tz('Europe/Berlin')"
    )
    ours, theirs = both
    expected = theirs.ask(panel, db="site", epoch="ms")
    assert has_values(expected[1])
    status, by_get = ours.send("/query", {"db": "site", "epoch": "ms", "rp": "autogen", "q": panel})
    for reply in ((status, json.loads(by_get)), ours.ask(panel, db="site", epoch="ms")):
        assert difference(list(reply), list(expected)) is None
    older = (endpoint.ask(f"{panel};{panel}", db="site", epoch="ms", u="grafana", p="dummy") for endpoint in both)
    assert difference(*map(list, older)) is None


def test_python_client_queries(both):
    def session(endpoint, headers):
        client = InfluxDBClient("127.0.0.1", int(endpoint.url.rsplit(":", 1)[1]), database="site", headers=headers)
        client.create_database("home")
        query = f"SELECT max(temp), last(state) FROM env WHERE site = $site AND {SPRING} GROUP BY time(6h), room"
        chunks = client.query("SELECT * FROM power GROUP BY *", chunked=True, chunk_size=500)
        return [
            sorted(database["name"] for database in client.get_list_database()),
            client.get_list_measurements(),
            client.get_list_series(measurement="env", tags={"site": "b1"}),
            client.get_list_retention_policies("home"),
            list(client.query(query, bind_params={"site": "b2"}).get_points(tags={"room": "lab"})),
            [point for chunk in chunks for point in chunk.get_points()],
        ]

    # The client asks for MessagePack, and cannot read the chunks that InfluxDB then sends.
    ours, theirs = map(session, both, [None, {"Accept": "application/json"}])
    assert ours == theirs
    assert all(ours)


@pytest.mark.parametrize("layout", ["column", "csv", "json"])
def test_influx_shell_queries(both, layout, tmp_path):
    def shell(endpoint):
        query = f"SHOW TAG KEYS; SELECT max(watts), sum(total) FROM power WHERE {SPRING} GROUP BY time(6h), meter"
        flags = ["-host", "127.0.0.1", "-port", endpoint.url.rsplit(":", 1)[1], "-database", "site", "-format", layout]
        command = [program("influx"), *flags, "-precision", "rfc3339", "-execute", query]
        done = subprocess.run(command, capture_output=True, timeout=TIMEOUT_SECONDS, env={"HOME": tmp_path}, check=True)
        return done.stdout.decode()

    ours, theirs = map(shell, both)
    assert ours == theirs
    assert "2025-03-28T18:00:00Z" in ours
