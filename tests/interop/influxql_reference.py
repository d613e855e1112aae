"""Debian's InfluxDB on loopback, and one way to ask it and riffstore."""

import json
import shutil
import subprocess
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytest
from conftest import TIMEOUT_SECONDS, Server

CONFIG = """
reporting-disabled = true
reporting-enabled = false
bind-address = "127.0.0.1:0"
[meta]
dir = "{folder}/meta"
[data]
dir = "{folder}/data"
wal-dir = "{folder}/wal"
query-log-enabled = false
[monitor]
store-enabled = false
[http]
bind-address = "127.0.0.1:0"
log-enabled = false
"""
OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def program(name: str) -> str:
    return shutil.which(name) or pytest.fail(f"{name} must be on the PATH; see .ci/run", pytrace=False)


@dataclass
class Endpoint:
    url: str

    def send(
        self, path: str, parameters: dict[str, str], body: bytes | None = None, headers: dict[str, str] | None = None
    ) -> tuple[int, str]:
        """A request with a body is a POST, of a form unless `headers` say otherwise."""
        request = urllib.request.Request(f"{self.url}{path}?{urllib.parse.urlencode(parameters)}", body, headers or {})
        try:
            with OPENER.open(request, timeout=TIMEOUT_SECONDS) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as refusal:
            return refusal.code, refusal.read().decode()

    def ask(self, query: str, **parameters: str) -> tuple[int, Any]:
        status, reply = self.send("/query", parameters, urllib.parse.urlencode({"q": query}).encode())
        return status, json.loads(reply)

    def write(self, database: str, lines: list[str]) -> None:
        reply = self.send("/write", {"db": database}, "\n".join(lines).encode(), {"Content-Type": "text/plain"})
        assert reply == (204, "")


@contextmanager
def influxdb(folder: Path) -> Iterator[Endpoint]:
    config, log = folder / "influxdb.conf", folder / "influxdb.log"
    config.write_text(CONFIG.format(folder=folder))
    with log.open("wb") as output:
        process = subprocess.Popen([program("influxd"), "run", "-config", config], stdout=output, stderr=output)
    try:
        address = Server(process, log).wait_for(r"Listening on HTTP.* addr=(\S+) ")[1]
        yield Endpoint(f"http://{address}")
    finally:
        process.kill()
        process.wait()
