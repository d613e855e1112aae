"""Prometheus's own parser reads /metrics, and each number moves by what the test has done."""

import http.client
import json
import re
import socket
import ssl
import struct
import subprocess
import time
import urllib.error
import urllib.request
from pathlib import Path

import pytest
from datalink_client import DataLink
from prometheus_client.parser import text_string_to_metric_families
from pymseed import MS3Record

ROOT = Path(__file__).parents[2]
DAY = "ispaq/IU.ANMO.00.BHZ.2010.058.M"
UUID = "b731a7d0-774b-012f-582a-482a14096e91"
FAILED = 0xFFFFFFFF
GET = struct.pack("<I40sIII", 1, UUID.encode(), 0, 0, FAILED)
PROTOCOLS = {"seedlink": "SeedLink", "datalink": "DataLink", "caps": "CAPS", "tstorage": "TStorage", "blobs": "Blobs"}


def fetch(url, data=None, headers=None):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(url, data, headers or {}), timeout=60) as reply:
            return reply.status, reply.read()
    except urllib.error.HTTPError as refusal:
        return refusal.code, refusal.read()


class Watched:
    def __init__(self, site, config=""):
        (site.folder / "riffstore.toml").write_text(
            "".join(f'{protocol} = "127.0.0.1:0"\n' for protocol in PROTOCOLS) + config
        )
        self.server = site.serve("--config", "riffstore.toml")
        self.last = self.read()

    def families(self):
        return list(text_string_to_metric_families(fetch(self.server.url + "/metrics")[1].decode()))

    def read(self):
        """By name without its prefix, and `:LABEL`."""
        samples = [sample for family in self.families() for sample in family.samples]
        return {":".join([s.name.removeprefix("riffstore_"), *s.labels.values()]): s.value for s in samples}

    def moved(self, *names):
        """By how much, since the last call."""
        before, self.last = self.last, self.read()
        return [self.last[name] - before[name] for name in names]

    def wait_for(self, name, value):
        deadline = time.monotonic() + 120
        while (now := self.read()[name]) != value:
            assert time.monotonic() < deadline, f"{name} stays {now}"
            time.sleep(0.01)

    def port(self, protocol):
        return int(self.server.wait_for(PROTOCOLS.get(protocol, "GET/PUT") + r" on 127\.0\.0\.1:(\d+)\n")[1])

    def connect(self, protocol="binary"):
        return socket.create_connection(("127.0.0.1", self.port(protocol)), timeout=60)

    def ask(self, request, replies=1):
        """The first word of each reply of the binary protocol."""
        with self.connect() as link:
            link.sendall(request)
            link.shutdown(socket.SHUT_WR)
            return struct.unpack_from(f"<{replies}I", link.makefile("rb").read())


def put(count, start=1_325_376_000):
    records = b"".join(struct.pack("<If", start + second, second * 7919 % 1009 / 7) for second in range(count))
    return struct.pack("<I40sIII", 2, UUID.encode(), count, 0, 0) + records


def test_the_names_are_those_of_the_manual_and_the_alerts_use_no_others(site):
    families = Watched(site).families()
    served = {family.name + "_total" * (family.type == "counter"): family.type for family in families}
    manual = re.findall(
        r"^\| `(\w+)[^|]*\| (counter|gauge|histogram) \|", (ROOT / "docs/operations.md").read_text(), re.M
    )
    assert served == {f"riffstore_{name}": kind for name, kind in manual}
    assert all(family.documentation for family in families)
    alerted = set(re.findall(r"riffstore_\w+", (ROOT / "deploy/alerts.yml").read_text()))
    assert alerted
    assert alerted <= {sample.name for family in families for sample in family.samples}


def test_points_move_the_flows_the_histograms_and_the_sizes(site):
    watched = Watched(site, "buffer_bytes = 5_000_000\njournal_bytes = 7_000_000\n[limits]\nconnections = 77")
    limits = [watched.last[name] for name in ["buffer_limit_bytes", "journal_limit_bytes", "open_connections_limit"]]
    assert limits == [5_000_000, 7_000_000, 77]
    assert watched.last["build_info:" + site.run("--version").split()[1].decode()] == 1
    assert watched.ask(put(1000)) == (1000,)
    site.run("flush")
    written = ["written_records_total", "written_bytes_total", "journal_sync_duration_seconds_count"]
    assert watched.moved(*written, "checkpoints_total") == [1000, 16_000, 1, 1]
    assert watched.last["buffer_bytes"] == 0 < watched.last["journal_bytes"]

    assert watched.ask(put(2) * 3, replies=3) == (2, 2, 2)
    assert watched.moved("requests_total:binary", "written_records_total") == [3, 6]
    assert watched.last["buffer_bytes"] > 0
    assert watched.ask(GET) == (1006,)
    assert watched.moved("read_records_total", "read_bytes_total", "query_duration_seconds_count") == [1006, 16_096, 1]
    for name in ["query_duration_seconds", "journal_sync_duration_seconds"]:
        buckets = [count for key, count in watched.last.items() if key.startswith(f"{name}_bucket")]
        assert buckets == sorted(buckets)
        assert watched.last[f"{name}_bucket:+Inf"] == watched.last[f"{name}_count"]
        assert watched.last[f"{name}_sum"] > 0

    site.run("compact")
    assert watched.moved("read_records_total", "written_records_total") == [0, 0]
    assert watched.last["sealed_files_total"] >= 1
    assert watched.last["disk_free_bytes"] > 0
    assert watched.last["healthy"] == 1


def test_waveforms_blobs_and_lines_are_counted_each_way(site, corpus):
    watched = Watched(site)
    flows = ["written_records_total", "written_bytes_total", "read_records_total", "read_bytes_total"]
    records = [bytes(record.record) for record in MS3Record.from_file(str(corpus / DAY))]
    size = len(records[0])
    with DataLink("127.0.0.1", watched.port("datalink")) as link:
        watched.moved()
        for record in records[:3] + records[:1]:
            link.write("FDSN:IU_ANMO_00_B_H_Z/MSEED", 0, 0, record, ack=True)
        assert watched.moved("requests_total:datalink", *flows) == [4, 3, 3 * size, 0, 0]
    site.run("import", corpus / DAY)
    assert watched.moved(*flows) == [len(records) - 3, (len(records) - 3) * size, 0, 0]
    assert fetch(watched.server.url + "/fdsnws/dataselect/1/query?net=IU&start=2010-01-01&end=2011-01-01")[0] == 200
    assert watched.moved("requests_total:http", *flows) == [2, 0, 0, len(records), len(records) * size]
    with watched.connect("seedlink") as link:
        link.sendall(b"STATION ANMO IU\r\nTIME 2010,1,1,0,0,0 2011,1,1,0,0,0\r\nEND\r\n")
        while not (tail := link.recv(1 << 20)).endswith(b"END") and tail:
            pass
    assert watched.moved("requests_total:seedlink", "read_records_total") == [3, len(records)]

    blobs = f"http://127.0.0.1:{watched.port('blobs')}"
    for call in ["add_free_volume?n=1&bdir=.&idir=.", "add_volume?vid=1"]:
        assert json.loads(fetch(f"{blobs}/{call}", b"")[1])["ret"] == 1
    watched.moved()
    form = b'--B\r\nContent-Disposition: form-data; name="file"; filename="f"\r\n\r\n' + b"x" * 5000 + b"\r\n--B--\r\n"
    fetch(f"{blobs}/upload?vid=1&key=5&cookie=7", form, {"Content-Type": "multipart/form-data; boundary=B"})
    assert fetch(f"{blobs}/get?vid=1&key=5&cookie=7") == (200, b"x" * 5000)
    requests, queries, written, written_bytes, *read = watched.moved(
        "requests_total:blobs", "query_duration_seconds_count", *flows
    )
    assert (requests, queries, written, read) == (2, 1, 1, [1, 5000])
    assert 5000 <= written_bytes < 5100

    site.run("lines", "write", "--data", "data", stdin=b"k1\tone\nk2\ttwo\n")
    site.run("lines", "read", "--data", "data", "--key", "k1")
    assert watched.moved("written_records_total", "read_records_total") == [2, 1]


@pytest.mark.parametrize(
    ("protocol", "request_bytes"),
    [
        ("binary", GET),
        ("seedlink", b"HELLO\r\n"),
        ("datalink", b"DL\x07ID test"),
        ("caps", b"HELLO\n"),
        ("tstorage", struct.pack("<iQ", 7, 64) + bytes(32) + struct.pack("<iqiqq", *[1] * 5)),
        ("blobs", b"GET /info HTTP/1.1\r\n\r\n"),
    ],
)
def test_connections_and_requests_are_counted_by_protocol(site, protocol, request_bytes):
    watched = Watched(site)
    with watched.connect(protocol) as link:
        link.sendall(request_bytes)
        assert link.recv(1 << 16)
        for name in ["requests_total", "connections_total", "open_connections"]:
            now = watched.read()
            assert {key: now[f"{name}:{key}"] for key in ["binary", *PROTOCOLS] if now[f"{name}:{key}"]} == {
                protocol: 1
            }
    watched.wait_for(f"open_connections:{protocol}", 0)


def test_refusals_are_counted_by_reason_and_name_nothing(site):
    rules = f'access = [{{ allow = ["read", "write"], streams = "{UUID}", from = ["192.0.2.1"] }}]'
    watched = Watched(site, f"open_loopback = false\n{rules}\n[limits]\nput_records = 5")
    reasons = [f"refusals_total:{reason}" for reason in ["limit", "denied", "bad_request", "disk_full"]]
    for request, expected in [
        (put(6), [1, 0, 0, 0, 0]),
        (put(5), [0, 1, 0, 0, 0]),
        (GET, [0, 1, 0, 0, 0]),
        (GET.replace(b"b731", b"zzzz"), [0, 0, 1, 0, 0]),
    ]:
        assert watched.ask(request) == (FAILED,)
        assert watched.moved(*reasons, "failures_total") == expected
    assert fetch(watched.server.url + "/fdsnws/dataselect/1/query?colour=1")[0] == 400
    assert watched.moved(*reasons, "written_records_total") == [0, 0, 1, 0, 0]
    page = fetch(watched.server.url + "/metrics")[1].decode()
    assert UUID not in page
    assert str(site.folder) not in page


def test_damage_is_counted_by_who_found_it_and_the_scrub_logs_what_to_do(site, corpus):
    site.run("import", corpus / DAY)
    (file,) = site.data.glob("2010/*/*/*/*")
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    watched = Watched(site, "[scrub]\ndelay_seconds = 0")
    watched.server.wait_for(rf'ERROR scrub: \S+{file.name}: at byte \d+: .*run "riffstore repair"')
    watched.server.wait_for("found 1 of 1 files damaged")
    watched.moved()
    names = ["damage_found_total:scrub", "scrub_files_total", "scrub_progress_ratio"]
    assert [watched.last[name] for name in names] == [1, 1, 1]
    assert watched.last["scrub_read_bytes_total"] >= len(content)
    assert file.read_bytes() == content
    completed = watched.last["scrub_last_completion_timestamp_seconds"]
    assert completed >= watched.last["start_time_seconds"] > 0

    sources = ["damage_found_total:read", "damage_found_total:verify", "failures_total"]
    site.run("export", "--stream", "*", "--format", "mseed", status=1)
    assert watched.moved(*sources) == [1, 0, 1]
    site.run("verify", status=3)
    assert watched.moved(*sources) == [0, 1, 0]

    watched.server.stop()
    Watched(site, "[scrub]\ndelay_seconds = 0").wait_for("scrub_last_completion_timestamp_seconds", completed)


def test_a_stuck_stream_is_counted_and_leaves_the_server_healthy(site):
    watched = Watched(site)
    (site.data / "2012").write_text("in the way")
    assert watched.ask(put(2)) == (2,)
    site.run("flush", status=1)
    assert watched.read()["stuck_streams"] == 1
    assert fetch(watched.server.url + "/healthz") == (200, b"ok\nwarning: streams with parked records: 1\n")
    (site.data / "2012").unlink()
    site.run("flush")
    assert watched.read()["stuck_streams"] == 0


def test_a_monitor_and_other_clients_share_a_listener_with_tls(site):
    certificate = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=riffstore -addext"
    command = ["openssl", *certificate.split(), "subjectAltName=IP:127.0.0.1"]
    subprocess.run(command, cwd=site.folder, check=True, capture_output=True)
    (site.folder / "tls.toml").write_text('tls = { certificate = "cert.pem", key = "key.pem", listeners = ["http"] }')
    address = site.serve("--config", "tls.toml").url.removeprefix("http://")
    context = ssl.create_default_context(cafile=site.folder / "cert.pem")
    link = http.client.HTTPSConnection(address, context=context, timeout=60)
    # Only a connection that begins with /healthz is kept apart from the workers, and then ends.
    for path, will_close in [("/healthz", True), ("/fdsnws/dataselect/1/version", False), ("/healthz", False)]:
        link.request("GET", path)
        reply = link.getresponse()
        assert (reply.status, reply.will_close, bool(reply.read())) == (200, will_close, True)
    link.close()


def test_a_read_only_server_is_healthy(site):
    (site.folder / "boiler.csv").write_text("time,value\n2024-01-01,1\n")
    site.run("import", "boiler.csv")
    (site.folder / "shelf").mkdir()
    site.run("cold", "move", "2024", "--to", site.folder / "shelf")
    assert fetch(site.serve("--read-only", "shelf").url + "/healthz") == (200, b"ok\n")
