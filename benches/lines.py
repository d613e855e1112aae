"""Times `riffstore lines`: writing, the size on disk, and reading a key from stores of several sizes.

Keys have 1 to 32 and values 1 to 64 random letters and digits, as in `lines test`. Needs numpy and GNU time.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

ALPHABET = np.frombuffer(b"abcdefghijklmnopqrstuvwxyz0123456789", np.uint8)
MILLION = 1_000_000
PROBES = 100


def random_lines(millions: int, seed: int, key: bytes = b"") -> Iterator[bytes]:
    """With a `key`, every line has that one."""
    random = np.random.default_rng(seed)
    for _ in range(millions):
        key_lengths = np.zeros(MILLION, int) if key else random.integers(1, 33, MILLION)
        lengths = key_lengths + random.integers(1, 65, MILLION) + 2
        ends = np.cumsum(lengths)
        text = ALPHABET[random.integers(0, len(ALPHABET), ends[-1], dtype=np.uint8)]
        text[ends - lengths + key_lengths], text[ends - 1] = ord("\t"), ord("\n")
        yield text.tobytes().replace(b"\t", key + b"\t")


def probe_lines() -> bytes:
    """Keys that no random line has, with three values each."""
    return b"".join(b"%x_probe\t%d\n" % (number, value) for value in range(3) for number in range(PROBES))


def run(command: list[str | Path], source: Path | None = None) -> tuple[float, int, int]:
    """Seconds, MiB of peak memory, and the lines printed."""
    with tempfile.NamedTemporaryFile("r") as usage, open(source or "/dev/null", "rb") as stdin:
        began = time.perf_counter()
        timed = ["/usr/bin/time", "-f", "%M", "-o", usage.name, *command]
        with subprocess.Popen(timed, stdin=stdin, stdout=subprocess.PIPE) as process:
            assert process.stdout
            stdout = process.stdout
            lines = sum(piece.count(b"\n") for piece in iter(lambda: stdout.read(1 << 20), b""))
        if process.returncode:
            sys.exit(f"{command} failed")
        return time.perf_counter() - began, int(usage.read()) // 1024, lines


def read_milliseconds(binary: Path, data: Path) -> float:
    times = []
    for number in range(PROBES):
        command = [str(binary), "lines", "read", "--data", str(data), "--key", f"{number:x}_probe"]
        began = time.perf_counter()
        values = subprocess.run(command, check=True, capture_output=True).stdout
        times.append(time.perf_counter() - began)
        if values != b"0\n1\n2\n":
            sys.exit(f"{command} gave {values!r}")
    return statistics.median(times) * 1000


def measure(binary: Path, scratch: Path, millions: int, key: bytes = b"") -> None:
    source, data = scratch / "input", scratch / f"data-{millions}-{key.decode()}"
    with source.open("wb") as file:
        file.write(probe_lines())
        file.writelines(random_lines(millions, seed=millions, key=key))
    # Or the first sync of the write would have to wait for its own input.
    subprocess.run(["sync", source], check=True)
    seconds, memory, _ = run([binary, "lines", "write", "--data", data], source)
    size = sum(path.stat().st_size for path in data.rglob("*") if path.is_file()) / source.stat().st_size
    print(f"{millions} M lines{', one key' if key else ''}: {millions / seconds:.2f} M/s in {memory} MiB;", end=" ")
    print(f"{size:.2f} of the input; a key is read in {read_milliseconds(binary, data):.2f} ms;", end=" ")
    seconds, memory, lines = run(
        [binary, "lines", "read", "--data", data, *(["--key", key.decode()] if key else ["--keys"])]
    )
    print(f"{lines} {'values' if key else 'keys'} in {seconds:.1f} s and {memory} MiB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--millions", type=int, nargs="*", default=[1, 12, 50], help="the sizes of the stores")
    parser.add_argument("--one-key", type=int, default=10, help="millions of values under one key")
    parser.add_argument("--scratch", type=Path, help="a directory on the disk to measure")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.scratch) as scratch:
        for millions in arguments.millions:
            measure(arguments.binary, Path(scratch), millions)
        if arguments.one_key:
            measure(arguments.binary, Path(scratch), arguments.one_key, b"the_key")


if __name__ == "__main__":
    main()
