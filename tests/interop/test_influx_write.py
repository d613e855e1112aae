"""InfluxDB's Python clients write, and the requests of Telegraf, Home Assistant and Node-RED are replayed."""

import base64
import gzip
import hashlib
import http.client
import json
from datetime import UTC, datetime
from urllib.parse import urlencode, urlsplit
from urllib.request import urlopen

import influxdb
import influxdb_client
import influxdb_client_3
import pytest
from influxdb_client.client.write_api import SYNCHRONOUS

SECOND = 1767225600
TIME = "2026-01-01T00:00:00Z"
FIELDS = {"float": 21.5, "integer": -3, "boolean": True, "string": 'a "b",\\ c=é'}
PREFIX = "home/air quality/room=1%2C2/site=b 1/"


def stored(server):
    """The samples of every stream."""

    def get(resource, **query):
        return json.load(urlopen(f"{server.url}/api/v1/{resource}?{urlencode(query)}"))

    names = [row["stream"] for row in get("streams")["streams"]]
    return {name: [(row["time"], row["value"]) for row in get("samples", stream=name)] for name in names}


def assert_has_the_fields(server):
    found = stored(server)
    assert found == {PREFIX + key: [(TIME, value)] for key, value in FIELDS.items()}
    assert [type(found[PREFIX + key][0][1]) for key in FIELDS] == [float, int, bool, str]


def post(server, target, headers, body):
    """A list as the body is sent in chunks."""
    connection = http.client.HTTPConnection(urlsplit(server.url).netloc)
    connection.request("POST", target, body, headers)
    reply = connection.getresponse()
    return reply.status, reply.read()


@pytest.fixture
def guarded(site):
    """A server on which only the user `sensor` may write, and that user's token."""
    token = "sensor-0123456789abcdefghij"
    site.folder.joinpath("riffstore.toml").write_text(
        "open_loopback = false\naccess = [{ allow = ['write'], users = ['sensor'] }]\n"
        f"users = [{{ name = 'sensor', tokens = ['sha256:{hashlib.sha256(token.encode()).hexdigest()}'] }}]\n"
    )
    return site.serve("--config", "riffstore.toml"), token


@pytest.mark.parametrize("is_gzipped", [False, True])
def test_influxdb_writes_without_a_login_and_learns_of_a_bad_line(site, is_gzipped):
    server = site.serve()
    client = influxdb.InfluxDBClient("127.0.0.1", urlsplit(server.url).port, database="home", gzip=is_gzipped)
    assert client.ping().startswith("1.8")
    point = {"measurement": "air quality", "tags": {"site": "b 1", "room": "1,2"}, "fields": FIELDS, "time": SECOND}
    assert client.write_points([], time_precision="s")
    with pytest.raises(influxdb.exceptions.InfluxDBClientError, match=r"400: .*partial write.*line 1"):
        client.write_points([point | {"fields": {"float": float("nan")}}, point], time_precision="s")
    assert_has_the_fields(server)
    assert client.write_points([point], time_precision="s")
    assert_has_the_fields(server)


def point_for(module):
    point = module.Point("air quality").tag("site", "b 1").tag("room", "1,2").time(datetime.fromtimestamp(SECOND, UTC))
    for key, value in FIELDS.items():
        point.field(key, value)
    return point


@pytest.mark.parametrize("is_gzipped", [False, True])
def test_influxdb_client_writes_with_a_token(guarded, is_gzipped):
    server, token = guarded
    with influxdb_client.InfluxDBClient(server.url, token=token, org="any", enable_gzip=is_gzipped) as client:
        assert client.ping()
        assert client.version().startswith("1.8")
        with client.write_api() as batching:
            batching.write("home/autogen", record=point_for(influxdb_client))
    assert_has_the_fields(server)


def test_influxdb_client_reads_the_message_of_a_refusal(guarded):
    with (
        influxdb_client.InfluxDBClient(guarded[0].url, token="wrong", org="any") as client,
        pytest.raises(influxdb_client.rest.ApiException) as refusal,
    ):
        client.write_api(SYNCHRONOUS).write("home", record="m f=1")
    assert (refusal.value.status, refusal.value.message) == (401, "authorization failed: the login is not accepted")


@pytest.mark.parametrize("options", [{}, {"write_use_v2_api": False, "write_no_sync": True}])
def test_influxdb3_python_writes(guarded, options):
    server, token = guarded
    with influxdb_client_3.InfluxDBClient3(host=server.url, token=token, database="home", **options) as client:
        client.write(point_for(influxdb_client_3))
    assert_has_the_fields(server)


@pytest.mark.parametrize(
    ("target", "scheme"),
    [
        ("/write?db=telegraf", "Basic"),
        ("/api/v2/write?bucket=telegraf&org=", "Token"),
        ("/api/v3/write_lp?db=telegraf", "Bearer"),
    ],
)
def test_a_batch_of_telegraf_may_come_twice(guarded, target, scheme):
    server, token = guarded
    secret = base64.b64encode(f"telegraf:{token}".encode()).decode() if scheme == "Basic" else token
    headers = {
        "Authorization": f"{scheme} {secret}",
        "Content-Encoding": "gzip",
        "Content-Type": "text/plain; charset=utf-8",
        "User-Agent": "Telegraf/1.40.0",
    }
    body = gzip.compress(
        f"disk,host=box,path=/ used=9223372036854775807i,used_percent=41.25 {SECOND}000000000\n"
        f'system,host=box uptime=86400u,uptime_format="1 day,  0:00" {SECOND}000000000\n'.encode()
    )
    for _ in range(2):
        assert post(server, target, headers, [body[:15], body[15:]]) == (204, b"")
    assert stored(server) == {
        "telegraf/disk/host=box/path=%2F/used": [(TIME, "9223372036854775807")],
        "telegraf/disk/host=box/path=%2F/used_percent": [(TIME, 41.25)],
        "telegraf/system/host=box/uptime": [(TIME, 86400)],
        "telegraf/system/host=box/uptime_format": [(TIME, "1 day,  0:00")],
    }


@pytest.mark.parametrize(
    ("target", "login", "database"),
    [
        ("/write?db=home_assistant", "Basic cm9vdDpyb290", "home_assistant"),
        ("/api/v2/write?org=0123&bucket=Home+Assistant&precision=ns", "Token any", "Home Assistant"),
    ],
)
def test_home_assistant_probes_and_then_writes_units_and_states(site, target, login, database):
    server, headers = site.serve(), {"Authorization": login, "Content-Type": "application/octet-stream"}
    events = (
        f'°C,domain=sensor,entity_id=hall friendly_name_str="Hall",value=20.5 {SECOND}000000000\n'
        f"%,domain=sensor,entity_id=hall value=40.0 {SECOND}000000000\n"
        f'light.desk,domain=light,entity_id=desk state="on" {SECOND}000000000\n'
    )
    assert [post(server, target, headers, body)[0] for body in (b"", b"\n", events.encode())] == [204] * 3
    assert stored(server) == {
        f"{database}/°C/domain=sensor/entity_id=hall/friendly_name_str": [(TIME, "Hall")],
        f"{database}/°C/domain=sensor/entity_id=hall/value": [(TIME, 20.5)],
        f"{database}/%25/domain=sensor/entity_id=hall/value": [(TIME, 40.0)],
        f"{database}/light.desk/domain=light/entity_id=desk/state": [(TIME, "on")],
    }


def test_node_red_writes_in_both_its_modes(guarded):
    server, token = guarded
    before = datetime.now(UTC)
    assert post(server, f"/write?db=flows&p={token}&precision=n&rp=&u=sensor", {}, b"old value=1")[0] == 204
    headers = {"Authorization": f"Token sensor:{token}", "Content-Encoding": "gzip"}
    body = [gzip.compress(f"new value=2 {SECOND}000".encode())]
    assert post(server, "/api/v2/write?org=&bucket=flows%2Fautogen&precision=ms", headers, body)[0] == 204
    found = stored(server)
    [(time, value)] = found.pop("flows/old/value")
    assert before <= datetime.fromisoformat(time) <= datetime.now(UTC)
    assert (value, found) == (1, {"flows/new/value": [(TIME, 2)]})


def test_a_kill_after_204_loses_nothing(site):
    for turn in range(3):
        server = site.serve()
        # Each turn also overwrites the last minute of the one before.
        minutes = range(10 * turn, 10 * turn + 11)
        lines = (f"env,device=d{device} f={turn}i {minute}\n" for minute in minutes for device in range(20))
        assert post(server, "/write?db=fleet&precision=m", {}, "".join(lines).encode())[0] == 204
        site.servers.pop().process.kill()
        server.process.wait()
    expected = [(f"1970-01-01T00:{minute:02}:00Z", min(minute // 10, 2)) for minute in range(31)]
    assert stored(site.serve()) == {f"fleet/env/device=d{device}/f": expected for device in range(20)}
