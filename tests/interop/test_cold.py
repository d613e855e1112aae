"""Cold years in a real Ceph. Run it with `.ci/with-ceph pytest tests/interop/test_cold.py`."""

import hashlib
import io
import json
import os
import re
import socket
import subprocess
import threading
import time
import uuid
from contextlib import suppress

import numpy as np
import obspy
import pytest
from obspy import UTCDateTime
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNException
from test_fdsn import assert_same

KEY, SECRET = "dummy-key", "dummy-secret"
NEW_YEAR = UTCDateTime(2012, 1, 1)


class Relay:
    """Stands between riffstore and the store, to see the requests and to make the store die."""

    def __init__(self, port):
        self.store, self.requests, self.bytes_to_live = ("127.0.0.1", port), [], float("inf")
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self.listener.getsockname()[1]}"
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        with suppress(OSError):
            while True:
                near = self.listener.accept()[0]
                far = socket.create_connection(self.store)
                for end in near, far:
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=self.carry, args=(near, far, True), daemon=True).start()
                threading.Thread(target=self.carry, args=(far, near, False), daemon=True).start()

    def carry(self, source, sink, is_request):
        with source, suppress(OSError):
            while data := source.recv(1 << 16):
                if is_request:
                    self.requests += map(bytes.decode, re.findall(rb"^([A-Z]+ /archive\S*) HTTP/1.1\r", data))
                    self.bytes_to_live -= len(data)
                if self.bytes_to_live < 0:
                    break
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def count(self, pattern):
        return sum(bool(re.match(pattern, request)) for request in self.requests)


@pytest.fixture(autouse=True)
def store(monkeypatch):
    found = re.fullmatch(r"http://127\.0\.0\.1:(\d+)", os.environ.get("RIFFSTORE_S3_ENDPOINT", ""))
    if not found:
        pytest.fail("these tests need a store on loopback; run them under .ci/with-ceph", pytrace=False)
    for name in list(os.environ):
        if name.startswith("AWS_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    relay = Relay(int(found[1]))
    monkeypatch.setenv("AWS_ENDPOINT_URL", relay.url)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    yield relay
    relay.listener.shutdown(socket.SHUT_RDWR)
    relay.listener.close()


@pytest.fixture
def place():
    return f"s3://archive/{uuid.uuid4()}"


def noise(station, start, samples, hertz=100):
    data = np.random.default_rng(samples).integers(-3000, 3000, samples, dtype=np.int32)
    header = {"network": "XX", "station": station, "channel": "HHZ", "starttime": start, "sampling_rate": hertz}
    return obspy.Trace(data, header)


def load(site, traces, *flags):
    """Imports the traces, and returns their records."""
    records = io.BytesIO()
    obspy.Stream(traces).write(records, "MSEED", reclen=512, encoding="STEIM2")
    site.run("import", *flags, "-", stdin=records.getvalue())
    return records.getvalue()


def failure(site, *arguments):
    done = subprocess.run([site.binary, *arguments], cwd=site.folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1, done.stderr
    return done.stderr


def digests(site):
    """Those of the archive files. A year's index is not moved, but made anew."""
    files = (path for path in site.data.glob("[12]*/*/**/*") if path.is_file())
    return {path: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


def test_obspy_reads_a_moved_year_through_two_read_only_servers(site, corpus, place):
    recordings = sorted(corpus.glob("ispaq/*.[MD]"))
    site.run("import", *recordings)
    originals = digests(site)
    years = [str(year["year"]) for year in json.loads(site.run("cold", "list", "--json"))]
    for year in years:
        site.run("cold", "move", year, "--to", place)
    assert not [path for path in site.data.glob("[12]*/**/*") if path.is_file()]
    markers = [(site.data / f"{year}.cold").read_text() for year in years]
    assert {file["sha256"] for marker in markers for file in json.loads(marker)["files"]} == set(originals.values())
    assert not any("dummy" in marker for marker in markers)

    servers = [site.serve("--read-only", place), site.serve("--read-only", place), site.serve()]
    for client in [Client(server.url) for server in servers]:
        for recording in recordings:
            whole = obspy.read(recording)
            longest = max(whole, key=len)
            start = longest.stats.starttime + (longest.stats.npts // 3 + 0.25) * longest.stats.delta
            found = client.get_waveforms(*(code or "--" for code in longest.id.split(".")), start, start + 600)
            assert_same(found, whole.select(id=longest.id).slice(start, start + 600))

    site.run("verify")
    for year in years:
        site.run("cold", "recall", year)
    assert digests(site) == originals


@pytest.mark.parametrize("packed", [False, True], ids=["plain", "packed"])
def test_ten_cold_minutes_cost_at_most_four_object_reads(site, place, store, packed):
    day = noise("A", NEW_YEAR, 100 * 2 * 86_400)
    load(site, [day])
    if packed:
        site.run("cold", "pack", "2012")
    site.run("cold", "move", "2012", "--to", place)
    assert store.count(r"PUT .*partNumber=") > 1, "so large a file is sent in parts"
    for start in NEW_YEAR + 3600, NEW_YEAR + 80_000, NEW_YEAR + 86_100:
        client = Client(site.serve("--read-only", place, "--refresh", "3600").url)
        store.requests.clear()
        assert_same(
            client.get_waveforms("XX", "A", "--", "HHZ", start, start + 600),
            obspy.Stream([day.slice(start, start + 600)]),
        )
        print(f"{start}: {len(store.requests)} reads")
        assert 1 <= len(store.requests) <= 4, store.requests


def test_reader_sees_new_uploads_of_two_writers_and_outlives_the_store(site, place, store):
    first, second = noise("A", NEW_YEAR, 1000), noise("B", NEW_YEAR, 2000)
    load(site, [first])
    site.run("cold", "sync", "--to", place)
    reader = site.serve("--read-only", place, "--refresh", "1")
    load(site, [second], "--data", "other")
    site.run("cold", "sync", "--to", place, "--data", "other")
    deadline = time.monotonic() + 120
    while len(json.loads(site.run("streams", "--json", "--server", reader.address))) < 2:
        assert time.monotonic() < deadline
    client = Client(reader.url)

    store.bytes_to_live = -1
    reader.wait_for("new uploads are not seen")
    with pytest.raises(FDSNException, match=f"the year 2012 is at {place}"):
        client.get_waveforms("XX", "*", "*", "HHZ", NEW_YEAR, NEW_YEAR + 60)
    store.bytes_to_live = float("inf")
    assert_same(client.get_waveforms("XX", "*", "*", "HHZ", NEW_YEAR, NEW_YEAR + 60), obspy.Stream([first, second]))
    assert len(digests(site)) == 1


def test_listing_of_over_a_thousand_objects_is_read_to_its_end(site, place, store):
    load(site, [noise(station, NEW_YEAR + day * 86_400, 10) for station in "ABC" for day in range(340)])
    assert json.loads(site.run("cold", "sync", "--to", place, "--json"))["changed"] == 1020
    store.requests.clear()
    report = json.loads(site.run("cold", "sync", "--to", place, "--json"))
    assert (report["files"], report["changed"], store.count("PUT")) == (1020, 0, 0)
    assert store.count(r"GET .*continuation-token=") == 1


@pytest.mark.parametrize("samples", [100_000, 5_000_000], ids=["whole", "in parts"])
def test_store_that_dies_in_an_upload_loses_nothing_and_the_move_resumes(site, place, store, samples):
    records = load(site, [noise(station, NEW_YEAR, samples) for station in "AB"])
    originals = digests(site)
    store.bytes_to_live = len(records) * 0.95
    assert "XX.B..HHZ" in failure(site, "cold", "move", "2012", "--to", place)
    assert digests(site) == originals
    assert not (site.data / "2012.cold").exists()

    store.bytes_to_live = float("inf")
    assert "no manifest" in failure(site, "serve", "--listen=127.0.0.1:0", "--http=127.0.0.1:0", "--read-only", place)
    store.requests.clear()
    site.run("cold", "move", "2012", "--to", place)
    assert (store.count(r"PUT .*XX\.A\."), bool(store.count(r"PUT .*XX\.B\."))) == (0, True)
    assert not digests(site)
    assert site.run("export", "--stream", "XX.*", "--format", "mseed") == records


@pytest.mark.parametrize(("key", "secret"), [(KEY, "wrong-secret"), ("wrong-key", SECRET)])
def test_wrong_key_is_named_as_the_cause_and_never_shown(site, place, key, secret):
    load(site, [noise("A", NEW_YEAR, 1000)])
    originals = digests(site)
    (site.folder / "wrong.toml").write_text(f'[s3]\naccess_key_id = "{key}"\nsecret_access_key = "{secret}"\n')
    said = [failure(site, "cold", "move", "2012", "--to", place, "--config", "wrong.toml")]
    assert digests(site) == originals

    site.run("cold", "move", "2012", "--to", place)
    server = site.serve("--config", "wrong.toml")
    said.append(failure(site, "export", "--stream", "XX.A..HHZ", "--format", "mseed"))
    said.append(server.wait_for(".*refuses the keys").string)
    for text in said:
        assert "refuses the keys" in text
        assert key not in text
        assert secret not in text


def test_missing_bucket_is_not_taken_for_an_empty_one(site):
    load(site, [noise("A", NEW_YEAR, 1000)])
    assert "NoSuchBucket" in failure(site, "cold", "move", "2012", "--to", "s3://archive-that-is-not")
    assert len(digests(site)) == 1


def test_store_is_reached_over_tls_only_if_its_certificate_is_trusted(site, place, monkeypatch):
    records = load(site, [noise("A", NEW_YEAR, 1000)])
    monkeypatch.setenv("AWS_ENDPOINT_URL", os.environ["RIFFSTORE_S3_TLS_ENDPOINT"])
    assert "certificate" in failure(site, "cold", "move", "2012", "--to", place)
    monkeypatch.setenv("SSL_CERT_FILE", os.environ["RIFFSTORE_S3_CERTIFICATE"])
    site.run("cold", "move", "2012", "--to", place)
    assert site.run("export", "--stream", "XX.*", "--format", "mseed") == records
