"""Fills an archive through the real binary, for the tests that read it back with `spec`.

They import this plugin before pytest loads it, hence PYTEST_DONT_REWRITE.
"""

import csv
import io
import json
import socket
import struct
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import pytest
from spec.archive_file import ArchiveFile
from spec.client import Client, uuid_of
from spec.notation import SECOND
from spec.year_index import file_path

DAY = "2021-01-03T00:00:00Z"
MIDNIGHT = 1_609_632_000 * SECOND
CHANNEL = "XX.TEST..BHZ"
CHANNEL_FILE = "2021/XX/TEST/BHZ/XX.TEST..BHZ.2021.002.data"
METER = uuid_of("meter")
METER_FILE = file_path(2021, METER, 3, 3)
TIMEOUT_SECONDS = 60


def at(second: int) -> int:
    return MIDNIGHT + second * SECOND


def miniseed_record(second: int, quality: bytes = b"D") -> bytes:
    """Version 2, with one 32-bit sample whose value is `second`."""
    header = b"000001%b TEST   BHZXX" % quality + struct.pack(">HHBBBxH", 2021, 3, 0, second // 60, second % 60, 0)
    header += struct.pack(">HhhxxxBiHH", 1, 1, 1, 1, 0, 64, 48) + struct.pack(">HHBBBx", 1000, 0, 3, 1, 7)
    return (header.ljust(64, b"\0") + struct.pack(">i", second)).ljust(128, b"\0")


class Archive(ExitStack):
    def __init__(self, site: Any) -> None:
        super().__init__()
        self.site, self.run, self.data = site, site.run, site.data

    def store(self, content: bytes, *flags: str) -> None:
        self.run("import", *flags, "-", stdin=content)

    def store_points(self, points: list[tuple[int, Any]], *flags: str, stream: str = "meter") -> None:
        rows = io.StringIO()
        csv.writer(rows).writerows([("time", "value"), *points])
        self.store(rows.getvalue().encode(), "--stream", stream, "--time-unit", "ns", *flags)

    def connect(self, settings: str = "") -> Client:
        """Starts a server with this configuration."""
        (self.site.folder / "riffstore.toml").write_text(settings)
        self.server = self.site.serve("--config", "riffstore.toml")
        host, port = self.server.address.split(":")
        return Client(self.enter_context(socket.create_connection((host, int(port)), TIMEOUT_SECONDS)))

    def post(self, path: str, body: Any) -> Any:
        """To the JSON API of the server that `connect` has started."""
        url, headers = f"{self.server.url}/api/v1/{path}", {"Content-Type": "application/json"}
        request = urllib.request.Request(url, json.dumps(body).encode(), headers)
        with urllib.request.urlopen(request, timeout=TIMEOUT_SECONDS) as reply:
            return json.load(reply)

    def meter(self) -> ArchiveFile:
        file = ArchiveFile(self.data / METER_FILE)
        assert file.codes == ["", METER, "", "meter"]
        return file


@pytest.fixture
def archive(site: Any) -> Iterator[Archive]:
    with Archive(site) as archive:
        yield archive
