"""Times the blob listener's reads against nginx serving the same files, and its synced uploads, over loopback.

Needs nginx and wrk.
"""

import argparse
import http.client
import json
import os
import random
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from servers import LOOPBACK, free_port, running

# A volume's number, with the size and the count of its blobs.
VOLUMES = {1: (1 << 10, 20_000), 2: (64 << 10, 2_000)}
UPLOAD_VOLUME = 3
READERS, UPLOADERS = 32, 16
MULTIPART = "multipart/form-data; boundary=the-boundary"
FILE_HEAD = b'--the-boundary\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n'
END = b"--the-boundary--\r\n"

NGINX = """
daemon off; worker_processes auto; pid {scratch}/nginx.pid; error_log stderr;
events {{ worker_connections 1024; }}
http {{
    access_log off; sendfile on; tcp_nopush on; keepalive_requests 100000000;
    client_body_temp_path {scratch}/temp; proxy_temp_path {scratch}/temp; fastcgi_temp_path {scratch}/temp;
    uwsgi_temp_path {scratch}/temp; scgi_temp_path {scratch}/temp;
    server {{ listen {address} reuseport; root {scratch}/files; }}
}}
"""
READS = """
local requests = {{}}
function init() for key = 1, {count} do requests[key] = wrk.format("GET", string.format("{target}", key - 1)) end end
function request() return requests[math.random({count})] end
"""
UPLOADS = """
local headers, body = {{["Content-Type"] = "{content_type}"}}, io.open("{body}", "rb"):read("*a")
function init() math.randomseed({seed}) end
function request()
    return wrk.format("POST", string.format("/upload?vid={vid}&cookie=7&key=%d", math.random(2^40)), headers, body)
end
function response(_, _, reply) assert(reply == '{{"ret":1}}', reply) end
"""


def fetch(port: int, target: str, body: bytes | None = None) -> bytes:
    connection = http.client.HTTPConnection(LOOPBACK, port)
    connection.request("GET" if body is None else "POST", target, body, {"Content-Type": MULTIPART} if body else {})
    reply = connection.getresponse().read()
    connection.close()
    return reply


def call(port: int, target: str, body: bytes = b"") -> None:
    if (ret := json.loads(fetch(port, target, body))["ret"]) != 1:
        sys.exit(f"{target[:60]} answered {ret}")


def form(files: list[bytes]) -> bytes:
    return b"".join(FILE_HEAD + file + b"\r\n" for file in files) + END


def fill(port: int, files: Path, vid: int) -> None:
    """Keys arrive in random order."""
    (size, count), chance = VOLUMES[vid], random.Random(vid)
    (files / str(vid)).mkdir(parents=True)
    keys = chance.sample(range(count), count)
    for first in range(0, count, 200):
        blobs = {key: chance.randbytes(size) for key in keys[first : first + 200]}
        for key, blob in blobs.items():
            (files / str(vid) / str(key)).write_bytes(blob)
        numbers = "".join(f"&keys={key}&cookies=7" for key in blobs)
        call(port, f"/uploads?vid={vid}{numbers}", form(list(blobs.values())))


def rate(port: int, script: str, connections: int, seconds: int, scratch: Path) -> float:
    """Requests a second. Every one of them must succeed."""
    (scratch / "load.lua").write_text(script)
    options = ["-t1", f"-c{connections}", f"-d{seconds}s", "-s", str(scratch / "load.lua")]
    ran = subprocess.run(["wrk", *options, f"http://{LOOPBACK}:{port}"], check=True, capture_output=True, text=True)
    found = re.search(r"Requests/sec:\s+([\d.]+)", ran.stdout)
    if not found or ran.stderr or "Non-2xx" in ran.stdout or "Socket errors" in ran.stdout:
        sys.exit(ran.stdout + ran.stderr)
    return float(found[1])


def bare_sync_rate(scratch: Path) -> float:
    """Of one writer that appends 1 KiB and syncs."""
    with (scratch / "bare").open("wb", buffering=0) as file:
        began = time.perf_counter()
        for _ in range(1000):
            file.write(bytes(1024))
            os.fdatasync(file.fileno())
        return 1000 / (time.perf_counter() - began)


def show(rates: list[float]) -> str:
    return f"{statistics.median(rates) / 1e3:.1f}k/s ({min(rates) / 1e3:.1f} to {max(rates) / 1e3:.1f})"


def compare_reads(ours: int, theirs: int, vid: int, runs: int, seconds: int, scratch: Path) -> str:
    """The servers take turns, so that a noisy moment hits them alike."""
    size, count = VOLUMES[vid]
    targets = {ours: f"/get?vid={vid}&cookie=7&key=%d", theirs: f"/{vid}/%d"}
    for key in random.sample(range(count), 100):
        if fetch(ours, targets[ours] % key) != fetch(theirs, targets[theirs] % key):
            sys.exit(f"the servers differ on key {key} of volume {vid}")
    rates: dict[int, list[float]] = {ours: [], theirs: []}
    for port, target in [*targets.items()] * runs:
        rates[port].append(rate(port, READS.format(count=count, target=target), READERS, seconds, scratch))
    share = statistics.median(rates[ours]) / statistics.median(rates[theirs])
    return f"{size >> 10} KiB reads: riffstore {show(rates[ours])}, nginx {show(rates[theirs])}: {share:.0%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="a release build of riffstore")
    parser.add_argument("--scratch", type=Path, help="a directory with 2 GB free")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--seconds", type=int, default=2, help="of each run")
    arguments = parser.parse_args()
    binary, runs, seconds = arguments.binary.resolve(), arguments.runs, arguments.seconds

    with tempfile.TemporaryDirectory(dir=arguments.scratch) as name, ExitStack() as stack:
        scratch, ours, theirs = Path(name), free_port(), free_port()
        # Started by root, nginx reads as another user.
        scratch.chmod(0o755)
        (scratch / "nginx.conf").write_text(NGINX.format(scratch=scratch, address=f"{LOOPBACK}:{theirs}"))
        nginx = [shutil.which("nginx") or "/usr/sbin/nginx", "-e", "stderr", "-c", str(scratch / "nginx.conf")]
        stack.enter_context(running(nginx, theirs, scratch / "nginx.log"))
        listeners = ["--listen", f"{LOOPBACK}:0", "--http", f"{LOOPBACK}:0", "--blobs", f"{LOOPBACK}:{ours}"]
        stack.enter_context(running([binary, "serve", "--data", scratch / "data", *listeners], ours, scratch / "log"))

        call(ours, f"/add_free_volume?n={len(VOLUMES) + 1}")
        for vid in [*VOLUMES, UPLOAD_VOLUME]:
            call(ours, f"/add_volume?vid={vid}")
        for vid in VOLUMES:
            fill(ours, scratch / "files", vid)
        # Either way the blobs are read from their file, and not from a buffer.
        for step in ("flush", "compact"):
            subprocess.run([binary, step, "--data", scratch / "data"], check=True, capture_output=True)
            os.sync()
            for vid in VOLUMES:
                print(f"after {step}, {compare_reads(ours, theirs, vid, runs, seconds, scratch)}", flush=True)

        body, uploads, bare = scratch / "upload", [], []
        body.write_bytes(form([random.randbytes(1024)]))
        for seed in range(runs):
            script = UPLOADS.format(content_type=MULTIPART, body=body, vid=UPLOAD_VOLUME, seed=seed)
            uploads.append(rate(ours, script, UPLOADERS, seconds, scratch))
            bare.append(bare_sync_rate(scratch))
        print(f"1 KiB synced uploads from {UPLOADERS} clients: {show(uploads)}; one bare writer: {show(bare)}")


if __name__ == "__main__":
    main()
