"""Times FDSN dataselect against portable-fdsnws-dataselect, on the workload of waveforms.py, over loopback.

Needs the packages of tests/interop/requirements.txt. The peer needs pymseed<1, so it has an environment of its own.
"""

import argparse
import random
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from pymseed import MS3Record
from servers import LOOPBACK, free_port, running
from waveforms import CHANNELS, DAYS, HERTZ, MSEEDINDEX, generate

FIRST_SECOND = int(datetime(2024, 1, 1, tzinfo=UTC).timestamp())
DAY = 86_400
PEER = "portable-fdsnws-dataselect"
# Every this many replies, one is decoded. That is not timed.
CHECK_EVERY = 10


@dataclass
class Query:
    channel: str
    start: int
    seconds: int

    def request(self) -> bytes:
        start, end = (f"{datetime.fromtimestamp(self.start + later, UTC):%FT%T}" for later in (0, self.seconds))
        target = f"/fdsnws/dataselect/1/query?net=XX&sta=ONE&loc=00&cha={self.channel}&start={start}&end={end}"
        return f"GET {target} HTTP/1.1\r\nHost: {LOOPBACK}\r\n\r\n".encode()

    def is_answered_by(self, body: bytes) -> bool:
        """The peer trims records to the window, and riffstore sends them whole."""
        records = [(record.starttime, record.endtime, record.samplecnt) for record in MS3Record.from_buffer(body)]
        first, last, samples = records[0][0], records[-1][1], sum(count for _, _, count in records)
        covers = first <= self.start * 10**9 and last >= (self.start + self.seconds) * 10**9
        return covers and samples == (last - first) * HERTZ // 10**9 + 1 and samples < self.seconds * HERTZ + 2000


class Client:
    """Reads into one buffer, and leaves the parsing until the clock has stopped."""

    def __init__(self, port: int, keep_alive: bool) -> None:
        self.port, self.keep_alive = port, keep_alive
        self.socket: socket.socket | None = None
        self.buffer = bytearray(32 << 20)

    def fetch(self, request: bytes) -> tuple[float, bytes]:
        """Seconds, and the body."""
        began, view = time.perf_counter(), memoryview(self.buffer)
        connection = self.socket or socket.create_connection((LOOPBACK, self.port))
        connection.sendall(request)
        filled = connection.recv_into(view)
        while (head_bytes := self.buffer.find(b"\r\n\r\n", 0, filled) + 4) < 4:
            if not (count := connection.recv_into(view[filled:])):
                sys.exit(f"no reply to {request!r}")
            filled += count
        head = self.buffer[:head_bytes].lower()
        chunked, (_, sized, length) = b"chunked" in head, head.partition(b"content-length:")
        total = head_bytes + int(length.split()[0]) if sized else None
        while filled != total and not (chunked and self.buffer.endswith(b"\r\n0\r\n\r\n", 0, filled)):
            if not (count := connection.recv_into(view[filled:])):
                break
            filled += count
        seconds = time.perf_counter() - began

        self.socket = connection if self.keep_alive else None
        if not self.keep_alive:
            connection.close()
        if head.split()[1] != b"200":
            sys.exit(f"{request!r} got {head.decode()}")
        body = view[head_bytes:filled]
        return seconds, b"".join(chunks(body)) if chunked else bytes(body)


def chunks(body: memoryview) -> Iterator[memoryview]:
    while body:
        size = bytes(body[:16]).partition(b"\r\n")[0]
        end = len(size) + 2 + int(size, 16)
        yield body[len(size) + 2 : end]
        body = body[end + 2 :]


def start_riffstore(stack: ExitStack, binary: Path, files: list[Path], data: Path) -> int:
    port = free_port()
    subprocess.run([binary, "import", "--data", data, *files], check=True, capture_output=True)
    addresses = ["--listen", f"{LOOPBACK}:0", "--http", f"{LOOPBACK}:{port}"]
    stack.enter_context(running([binary, "serve", "--data", data, *addresses], port, data.with_suffix(".log")))
    return port


def start_peer(stack: ExitStack, program: Path, files: list[Path], scratch: Path) -> int:
    port, index, config = free_port(), scratch / "index.sqlite", scratch / "peer.ini"
    subprocess.run([MSEEDINDEX, "-sqlite", index, *files], check=True)
    config.write_text(
        f"[index_db]\npath = {index}\ntable = tsindex\n[server]\ninterface = {LOOPBACK}\nport = {port}\n"
        f"[logging]\npath = {scratch / 'requests.log'}\nlevel = WARNING\n"
    )
    stack.enter_context(running([program, config], port, scratch / "peer.log"))
    return port


def compare(title: str, clients: dict[str, Client], queries: list[Query], batch: int) -> None:
    """The servers take turns, a batch at a time, so that a noisy moment hits them alike."""
    seconds: dict[str, list[float]] = {name: [] for name in clients}
    sizes: dict[str, list[int]] = {name: [] for name in clients}
    for first in range(0, len(queries), batch):
        for name, client in clients.items():
            for number, query in enumerate(queries[first : first + batch], first):
                took, body = client.fetch(query.request())
                if number % CHECK_EVERY == 0 and not query.is_answered_by(body):
                    sys.exit(f"{name} gave a wrong answer to {query}")
                seconds[name].append(took)
                sizes[name].append(len(body))
    print(f"{title}, {len(queries)} times")
    for name, times in seconds.items():
        median, slow = statistics.median(times), statistics.quantiles(times, n=10)[-1]
        row = f"  {name:28} p50 {median * 1e3:7.2f} ms  p90 {slow * 1e3:7.2f} ms"
        row += f" {statistics.median(sizes[name]) / median / 1e6:6.0f} MB/s"
        print(row + (f" {statistics.median(seconds[PEER]) / median:5.1f}x" if PEER in seconds else ""))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="a release build of riffstore")
    parser.add_argument("--peer", type=Path, help=f"the {PEER} program")
    parser.add_argument("--scratch", type=Path, help="a directory with 1.5 GB free")
    arguments = parser.parse_args()
    chance = random.Random(1)

    def queries(count: int, seconds: int) -> list[Query]:
        # The peer wrongly has nothing for some windows in a file's last hour.
        starts = (chance.randrange(DAYS - 1) * DAY + chance.randrange(1, DAY - 7200) for _ in range(count))
        return [Query(chance.choice(CHANNELS), FIRST_SECOND + start, seconds) for start in starts]

    with tempfile.TemporaryDirectory(dir=arguments.scratch) as name, ExitStack() as stack:
        scratch = Path(name)
        files = generate(scratch / "sds", "ONE", 1)
        # Two servers, or the second client would find the first one's index pages in the cache.
        ports = [start_riffstore(stack, arguments.binary.resolve(), files, scratch / data) for data in "AB"]
        clients = {"riffstore": Client(ports[0], True), "riffstore, new connections": Client(ports[1], False)}
        if arguments.peer:
            # It speaks HTTP/1.0, and closes after each reply.
            clients[PEER] = Client(start_peer(stack, arguments.peer, files, scratch), False)
        else:
            print(f"no --peer was given, so there is no comparison with {PEER}")
        compare("a 10-minute window", clients, queries(1000, 600), batch=100)
        compare("a day that does not begin at midnight", clients, queries(30, DAY), batch=10)


if __name__ == "__main__":
    main()
