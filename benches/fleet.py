"""Times a fleet of sensors in riffstore, VictoriaMetrics and DuckDB: writing line protocol, and a dashboard's queries.

Each device sends 10 fields a minute, in time order, 5,000 lines a request over 2 connections. riffstore syncs every
write, and VictoriaMetrics does not. The queries follow a merge and a restart, with no cache of results; their figures
are medians. Every answer is compared with numpy's. Needs the packages of tests/interop/requirements.txt.
"""

import argparse
import os
import shutil
import statistics
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path

from fleet_data import Fleet
from fleet_systems import DuckDB, Riffstore, System, Victoria

SYSTEMS = ["riffstore", "VictoriaMetrics", "DuckDB"]
TITLES = {
    "ingest": "ingest, M values/s",
    "latest": "latest: the last value of every series, ms",
    "panel": "panel: 5-minute means of one series for a day, ms",
    "hourly": "hourly: means of one field, by device, ms",
    "daily": "daily: maxima of every field, by device, ms",
    "size": "bytes/value",
    "memory": "peak memory, MiB",
}
TURNS = {"latest": 21, "panel": 301, "hourly": 11, "daily": 11}


def load(systems: dict[str, System], fleet: Fleet, is_timed: bool) -> None:
    """A directory that was loaded before is used again, unless the loading is to be timed."""
    bodies: list[bytes] = []
    for system in systems.values():
        done = system.data.with_suffix(".loaded")
        if done.exists() and not (is_timed and not isinstance(system, DuckDB)):
            continue
        done.unlink(missing_ok=True)
        if system.data.exists():
            shutil.rmtree(system.data)
        bodies = bodies or fleet.bodies()
        # No system is to wait for what another has left unwritten.
        os.sync()
        with system.opened():
            system.load(fleet, bodies)
        done.touch()


def time_queries(name: str, system: System, fleet: Fleet, rows: list[str], turns: int | None) -> None:
    with system.opened():
        for row in rows:
            seconds = []
            for turn in range(turns or TURNS[row]):
                question = fleet.question(row, turn)
                took, answer = system.ask(question)
                if not fleet.is_answer(question, answer):
                    sys.exit(f"the answer of {name} to {question} is wrong")
                seconds.append(took)
            system.figures[row] = statistics.median(seconds) * 1000


def print_table(systems: dict[str, System], fleet: Fleet) -> None:
    print(f"{fleet.devices} devices, {fleet.days} days, {fleet.values.size:,} values")
    for name, system in systems.items():
        print(f"{name}: {system.version()}")
    print(f"\n| | {' | '.join(systems)} |\n|---|{'--:|' * len(systems)}")
    for row, title in TITLES.items():
        figures = [system.figures.get(row) for system in systems.values()]
        cells = [f"{figure:.{2 if figure < 10 else 1}f}" if figure else "" for figure in figures]
        if any(cells):
            print(f"| {title} | {' | '.join(cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="a release build of riffstore")
    parser.add_argument("--victoria", type=Path, default="victoria-metrics", help="the program of VictoriaMetrics")
    parser.add_argument("--systems", nargs="+", type=str.lower, choices=[name.lower() for name in SYSTEMS])
    parser.add_argument("--rows", nargs="+", choices=["ingest", *TURNS], default=["ingest", *TURNS])
    parser.add_argument("--devices", type=int, default=100)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--turns", type=int, help="how often each query is asked")
    place = parser.add_mutually_exclusive_group()
    place.add_argument("--scratch", type=Path, help="a directory for the data, which is removed afterwards")
    place.add_argument("--keep", type=Path, help="one in which it stays, for a later run without the row ingest")
    arguments = parser.parse_args()
    fleet = Fleet(arguments.devices, arguments.days)
    with (
        nullcontext(arguments.keep) if arguments.keep else tempfile.TemporaryDirectory(dir=arguments.scratch) as parent
    ):
        folder = Path(parent) / f"fleet-{fleet.devices}x{fleet.days}"
        folder.mkdir(parents=True, exist_ok=True)
        known: list[System] = [
            Riffstore(folder / "riffstore", arguments.binary.resolve()),
            Victoria(folder / "victoria", arguments.victoria),
            DuckDB(folder / "duckdb"),
        ]
        named = zip(SYSTEMS, known, strict=True)
        systems = {name: system for name, system in named if not arguments.systems or name.lower() in arguments.systems}
        load(systems, fleet, "ingest" in arguments.rows)
        os.sync()
        for name, system in systems.items():
            system.figures["size"] = system.stored_bytes() / fleet.values.size
            time_queries(name, system, fleet, [row for row in arguments.rows if row in TURNS], arguments.turns)
        print_table(systems, fleet)


if __name__ == "__main__":
    main()
