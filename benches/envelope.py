"""Times the envelope of a 100 Hz day, as miniSEED and as RAW, or of a year of miniSEED: sealed, and then packed.

Every reply is compared with what numpy makes of the samples. Needs the packages of tests/interop/requirements.txt.
"""

import argparse
import json
import socket
import statistics
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.request import urlopen

import numpy as np
from dataselect import DAY, FIRST_SECOND
from numpy.typing import NDArray
from pymseed import DataEncoding, MS3Record
from servers import LOOPBACK, free_port, running
from waveforms import HERTZ, RECORD_BYTES, SAMPLES_PER_DAY

STREAMS = {"Steim-2": "XX.SEED..HHZ", "RAW": "XX.RAW..HHZ"}
DAYS = 7
STARTS = 5
COLUMNS = 1440
Samples = NDArray[np.int32]


def one_day() -> Samples:
    """Filtered noise: packing finds as much to predict in it as in a real recording, and that takes time to undo."""
    noise = np.random.default_rng(1).normal(0, 60, SAMPLES_PER_DAY)
    return np.convolve(noise, np.hanning(16), "same").astype(np.int32)


def import_records(binary: Path, data: Path, samples: Samples, days: int) -> None:
    record = MS3Record()
    record.sourceid, record.samprate = "FDSN:XX_SEED__H_H_Z", HERTZ
    record.formatversion, record.reclen, record.encoding = 2, RECORD_BYTES, DataEncoding.STEIM2
    record.set_starttime_str("2024-01-01T00:00:00Z")
    words = np.frombuffer(b"".join(record.generate(samples, "i")), ">u2").reshape(-1, RECORD_BYTES // 2).copy()
    for day in range(days):
        words[:, 11] = day + 1  # The day of the year, in each header.
        subprocess.run([binary, "import", "--data", data, "-"], input=words.tobytes(), check=True, capture_output=True)


def put_raw(port: int, samples: Samples) -> None:
    for day in range(DAYS):
        packet = struct.pack("<q4H4s", (FIRST_SECOND + day * DAY) * 10**9, 0, HERTZ, 1, 101, b"") + samples.tobytes()
        body = struct.pack("<B2I", 0, 2, len(packet)) + packet
        with socket.create_connection((LOOPBACK, port)) as connection:
            connection.sendall(struct.pack("<I40s3I", 3, STREAMS["RAW"].encode(), len(body), 0, 0) + body)
            connection.recv(1)


@contextmanager
def serving(binary: Path, data: Path) -> Iterator[tuple[int, int]]:
    """The ports of the binary protocol and of HTTP."""
    ports = free_port(), free_port()
    addresses = ["--listen", f"{LOOPBACK}:{ports[0]}", "--http", f"{LOOPBACK}:{ports[1]}"]
    with running([binary, "serve", "--data", data, *addresses], ports[1], data.with_suffix(".log")):
        yield ports


def envelope_ms(port: int, stream: str, samples: Samples, day: int, days: int = 1, columns: int = COLUMNS) -> float:
    start = FIRST_SECOND + day * DAY
    query = f"stream={stream}&start={start}&end={start + days * DAY}&columns={columns}"
    began = time.perf_counter()
    reply = urlopen(f"http://{LOOPBACK}:{port}/api/v1/envelope?{query}").read()
    took = time.perf_counter() - began
    parts = samples.reshape(columns // days, -1)
    found = [(column["min"], column["max"]) for column in json.loads(reply)["columns"]]
    if found != days * list(zip(parts.min(1), parts.max(1), strict=True)):
        sys.exit(f"the envelope of {query} is wrong")
    return took * 1000


def measure_days(title: str, binary: Path, data: Path, samples: Samples) -> None:
    with serving(binary, data) as (_, port):
        for kind, stream in STREAMS.items():
            for turn in ("first", "again"):
                times = [envelope_ms(port, stream, samples, day) for day in range(DAYS)]
                print(
                    f"{kind}, {title}, {turn}: {statistics.median(times):.1f} ms ({min(times):.1f} to {max(times):.1f})"
                )


def measure_year(title: str, binary: Path, data: Path, samples: Samples) -> None:
    times = []
    for _ in range(STARTS):
        with serving(binary, data) as (_, port):
            times.append(envelope_ms(port, STREAMS["Steim-2"], samples, 0, 366, 4 * 366))
    print(f"a year, {title}, first: {statistics.median(times):.0f} ms ({min(times):.0f} to {max(times):.0f})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="a release build of riffstore")
    parser.add_argument("--year", action="store_true", help="time a year instead, which takes 5 GB")
    parser.add_argument("--scratch", type=Path, help="a directory for the archive")
    arguments = parser.parse_args()
    binary, samples = arguments.binary.resolve(), one_day()
    with tempfile.TemporaryDirectory(dir=arguments.scratch) as name:
        data = Path(name) / "data"
        import_records(binary, data, samples, 366 if arguments.year else DAYS)
        if not arguments.year:
            with serving(binary, data) as (port, _):
                put_raw(port, samples)
        measure = measure_year if arguments.year else measure_days
        for title, command in ("plain", ["compact"]), ("packed", ["cold", "pack", "2024"]):
            subprocess.run([binary, *command, "--data", data], check=True, capture_output=True)
            measure(title, binary, data, samples)


if __name__ == "__main__":
    main()
