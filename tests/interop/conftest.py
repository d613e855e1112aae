"""Runs the real binaries. RIFFSTORE_BIN names `riffstore`, with `riffdump` beside it; RIFFSTORE_CORPUS, the corpus."""

import os
import re
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pytest

TIMEOUT_SECONDS = 120
NO_CORPUS = "needs RIFFSTORE_CORPUS"


def path_from(variable: str) -> Path:
    value = os.environ.get(variable)
    if not value or not Path(value).exists():
        pytest.fail(f"{variable} must name a path that exists; see .ci/run", pytrace=False)
    return Path(value).resolve()


def run(command: list[str | Path], folder: Path, status: int, stdin: bytes = b"") -> bytes:
    done = subprocess.run(command, cwd=folder, input=stdin, capture_output=True, timeout=TIMEOUT_SECONDS)
    assert done.returncode == status, done.stderr.decode()
    return done.stdout


@dataclass
class Server:
    process: subprocess.Popen[bytes]
    log: Path

    def wait_for(self, pattern: str) -> re.Match[str]:
        """Waits until the log matches, as with the line that gives a listener's port."""
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while not (found := re.search(pattern, self.log.read_text())):
            assert self.process.poll() is None, self.log.read_text()
            assert time.monotonic() < deadline, self.log.read_text()
            time.sleep(0.01)
        return found

    @property
    def address(self) -> str:
        """HOST:PORT of the binary protocol."""
        return self.wait_for(r"serving .* listening on (\S+)\n")[1]

    @property
    def url(self) -> str:
        """Of the HTTP listener, without a final slash."""
        return "http://" + self.wait_for(r"HTTP on (\S+)\n")[1]

    def stop(self) -> None:
        self.process.terminate()
        try:
            assert self.process.wait(TIMEOUT_SECONDS) == 0, self.log.read_text()
        finally:
            self.process.kill()


class Site:
    """A folder that commands run in. The archive is `data` inside it."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.data = folder, folder / "data"
        self.binary = path_from("RIFFSTORE_BIN")
        self.servers: list[Server] = []

    def run(self, *arguments: str | Path, status: int = 0, stdin: bytes = b"") -> bytes:
        """The output of `riffstore`, which must exit with `status`."""
        return run([self.binary, *arguments], self.folder, status, stdin)

    def dump(self, *arguments: str | Path, status: int = 0) -> bytes:
        """The same for `riffdump`."""
        return run([self.binary.with_name("riffdump"), *arguments], self.folder, status)

    def serve(self, *flags: str) -> Server:
        """Starts a server on a free loopback port, until the test ends. Give other listeners `127.0.0.1:0` too."""
        log = self.folder / f"server-{len(self.servers)}.log"
        with log.open("wb") as output:
            command = [str(self.binary), "serve", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", *flags]
            server = Server(subprocess.Popen(command, cwd=self.folder, stderr=output), log)
        self.servers.append(server)
        server.wait_for("serving ")
        return server


@pytest.fixture
def site(tmp_path: Path) -> Iterator[Site]:
    site = Site(tmp_path)
    yield site
    for server in site.servers:
        server.stop()


def skips_corpus() -> bool:
    """A contributor may lack the recordings, but CI must not pass without them."""
    return not os.environ.get("RIFFSTORE_CORPUS") and os.environ.get("CI") != "true"


@pytest.fixture(scope="session")
def corpus() -> Path:
    if skips_corpus():
        pytest.skip(NO_CORPUS)
    return path_from("RIFFSTORE_CORPUS")


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    """Runs a test that takes a `recording` once for each miniSEED file of the corpus."""
    if "recording" in metafunc.fixturenames and skips_corpus():
        metafunc.parametrize("recording", [pytest.param(None, marks=pytest.mark.skip(reason=NO_CORPUS))])
    elif "recording" in metafunc.fixturenames:
        corpus = path_from("RIFFSTORE_CORPUS")
        files = sorted(path for path in corpus.glob("*/*") if re.fullmatch(r"\.(mseed[23]?|M|D)", path.suffix))
        assert files, f"{corpus} holds no miniSEED"
        metafunc.parametrize("recording", files, ids=lambda path: str(path.relative_to(corpus)))
