"""Other people's clients log in, each in its own way, and get what a stranger does not."""

import asyncio
import subprocess

import obspy
import pytest
import simpledali
from datalink_client import DataLink, DataLinkError
from obspy.clients.fdsn import Client
from obspy.clients.fdsn.header import FDSNNoDataException
from pymseed import MS3Record
from seedlink_client import SeedLink, SeedLinkAuthError

DAY = "ispaq/IU.ANMO.00.BHZ.2010.058.M"
PASSWORD = "s3cret:word"
RULES = """
open_loopback = false
tls = { certificate = "cert.pem", key = "key.pem", listeners = ["seedlink"] }
access = [{ allow = ["read", "write"], streams = "IU.*", users = ["*"] }]
"""


@pytest.fixture
def guarded(site, corpus, monkeypatch):
    """A server whose one channel is restricted, and a token."""
    site.run("import", corpus / DAY)
    made = subprocess.run([site.binary, "user", "sensor"], capture_output=True, text=True, check=True)
    ann = site.run("user", "ann", "--password", "--digest", stdin=PASSWORD.encode()).decode()
    (site.folder / "riffstore.toml").write_text(RULES + made.stdout + ann)
    certify = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem"
        " -subj /CN=riffstore -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    )
    subprocess.run(certify.split(), cwd=site.folder, check=True, capture_output=True)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("SSL_CERT_FILE", str(site.folder / "cert.pem"))
    listeners = ["--seedlink", "127.0.0.1:0", "--datalink", "127.0.0.1:0"]
    return site.serve("--config", "riffstore.toml", *listeners), made.stderr.split()[-1]


def port_of(server, listener):
    return int(server.wait_for(listener + r" on 127\.0\.0\.1:(\d+)\n")[1])


def test_each_client_logs_in(guarded, corpus):
    server, token = guarded
    start = obspy.UTCDateTime("2010-02-27T06:30:00")
    window = ("IU", "ANMO", "00", "BHZ", start, start + 60)
    with pytest.raises(FDSNNoDataException):
        Client(server.url).get_waveforms(*window)
    client = Client(server.url, user="ann", password=PASSWORD)
    assert client.get_waveforms(*window)[0].stats.npts >= 1200
    assert client.get_waveforms_bulk([window])[0].stats.npts >= 1200

    def packets(auth):
        link = SeedLink("127.0.0.1", port_of(server, "SeedLink"), timeout=60, dialup=True, tls=True, auth=auth)
        link.add_stream("*", all_data=True)
        with link:
            return [packet.payload for packet in link.collect(reconnect=False)]

    records = [bytes(record.record) for record in MS3Record.from_file(str(corpus / DAY))]
    assert (packets(None), packets(("ann", PASSWORD)), packets(token)) == ([], records, records)

    write = ("FDSN:IU_ANMO_00_B_H_Z/MSEED", 0, 0, records[0])
    with DataLink("127.0.0.1", port_of(server, "DataLink")) as link:
        with pytest.raises(DataLinkError, match="lacks the right"):
            link.write(*write, ack=True)
        for log_in in (lambda: link.auth_userpass("ann", PASSWORD), lambda: link.auth_jwt(token)):
            log_in()
            assert link.write(*write, ack=True).status == "OK"

    async def with_simpledali():
        async with simpledali.SocketDataLink("127.0.0.1", port_of(server, "DataLink")) as link:
            await link.auth(token.encode())
            return (await link.writeAck(*write)).type

    assert asyncio.run(with_simpledali()) == "OK"
    with pytest.raises(SeedLinkAuthError):
        packets(("ann", "wrong"))
