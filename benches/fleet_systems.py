"""How each system is loaded with the fleet workload, and asked."""

import json
import re
import subprocess
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
from fleet_data import FIELDS, MINUTE, SITES, Fleet, Floats, Question
from servers import LOOPBACK, free_port, running

CONNECTIONS = 2
Figures = dict[str, float]


class System(ABC):
    def __init__(self, data: Path) -> None:
        self.data = data
        self.figures: Figures = {}

    @abstractmethod
    def version(self) -> str: ...

    @abstractmethod
    @contextmanager
    def opened(self) -> Iterator[None]:
        """The methods below work within this."""

    @abstractmethod
    def load(self, fleet: Fleet, bodies: list[bytes]) -> None:
        """Stores the fleet, and leaves it in its final form."""

    @abstractmethod
    def ask(self, question: Question) -> tuple[float, Floats]:
        """The seconds until the whole reply was there, and its values by device, field and window, or NaN."""

    def stored_bytes(self) -> int:
        """Of all files, each once however many links it has."""
        files = (path.stat() for path in self.data.rglob("*") if path.is_file())
        return sum({file.st_ino: file.st_size for file in files}.values())


class Server(System):
    def __init__(self, data: Path, program: Path) -> None:
        super().__init__(data)
        self.program = program

    @abstractmethod
    def arguments(self, address: str) -> list[str | Path]: ...

    @abstractmethod
    def compact(self) -> None: ...

    def version(self) -> str:
        return subprocess.check_output([self.program, "--version"], stderr=subprocess.STDOUT, text=True).strip()

    @contextmanager
    def opened(self) -> Iterator[None]:
        self.port = free_port()
        command = [self.program, *self.arguments(f"{LOOPBACK}:{self.port}")]
        with (
            running(command, self.port, self.data.with_suffix(".log")) as process,
            closing(HTTPConnection(LOOPBACK, self.port)) as self.connection,
        ):
            yield
            [peak_kib] = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
            self.figures["memory"] = max(self.figures.get("memory", 0), int(peak_kib) / 1024)

    def load(self, fleet: Fleet, bodies: list[bytes]) -> None:
        waiting = iter(bodies)

        def send(_: int) -> None:
            with closing(HTTPConnection(LOOPBACK, self.port)) as connection:
                for body in waiting:
                    connection.request("POST", "/write?db=fleet&precision=s", body)
                    reply = connection.getresponse()
                    if (text := reply.read()) or reply.status != 204:
                        sys.exit(f"{self.program} answered a write with {reply.status}: {text!r}")

        began = time.perf_counter()
        with ThreadPoolExecutor(CONNECTIONS) as pool:
            list(pool.map(send, range(CONNECTIONS)))
        self.figures["ingest"] = fleet.values.size / (time.perf_counter() - began) / 1e6
        self.compact()

    def get(self, path: str, **parameters: str | int) -> tuple[float, bytes]:
        target = f"{path}?{urlencode(parameters)}"
        began = time.perf_counter()
        self.connection.request("GET", target)
        reply = self.connection.getresponse()
        body = reply.read()
        took = time.perf_counter() - began
        if reply.status != 200:
            sys.exit(f"{self.program} answered {target} with {reply.status}: {body[:500]!r}")
        return took, body


class Riffstore(Server):
    def arguments(self, address: str) -> list[str | Path]:
        return ["serve", "--data", self.data, "--listen", f"{LOOPBACK}:0", "--http", address]

    def compact(self) -> None:
        subprocess.run([self.program, "compact", "--data", self.data], check=True, capture_output=True)

    def ask(self, question: Question) -> tuple[float, Floats]:
        devices, start, step = question.devices, question.start, question.step
        statement = f"SELECT {', '.join(f'{question.function}(f{field})' for field in question.fields)} FROM env"
        if step:
            one_device = f"device = 'd{devices.start}' AND " if len(devices) == 1 else ""
            statement += (
                f" WHERE {one_device}time >= {start}s AND time < {question.end}s GROUP BY time({step}s), device"
            )
        else:
            statement += " GROUP BY device"
        took, body = self.get("/query", db="fleet", epoch="s", q=statement)
        [result], answer = json.loads(body)["results"], np.full(question.shape, np.nan)
        if "series" not in result:
            sys.exit(f"{statement} gave {result}")
        for series in result["series"]:
            rows = np.array(series["values"], float)
            # Several selectors in one row have no time.
            windows = (rows[:, 0].astype(int) - start) // step if step else 0
            answer[devices.index(int(series["tags"]["device"][1:])), :, windows] = rows[:, 1:]
        return took, answer


class Victoria(Server):
    def arguments(self, address: str) -> list[str | Path]:
        return [
            f"-storageDataPath={self.data}",
            f"-httpListenAddr={address}",
            "-retentionPeriod=100y",
            "-search.disableCache",
        ]

    def version(self) -> str:
        """Debian's build does not know its own."""
        package = ["dpkg-query", "--show", "--showformat=Debian's ${Version}", "victoria-metrics"]
        return super().version() or subprocess.check_output(package, text=True)

    def compact(self) -> None:
        # A forced merge passes over the parts that a running merge holds.
        for action in "force_flush", "force_merge":
            self.get(f"/internal/{action}")
            while self.is_merging():
                pass

    def is_merging(self) -> bool:
        time.sleep(1.1)  # The metrics are up to a second old.
        return re.search(rb"(?m)^vm_active_(force_)?merges\S* [1-9]", self.get("/metrics")[1]) is not None

    def ask(self, question: Question) -> tuple[float, Floats]:
        devices, fields, step = question.devices, question.fields, question.step or 5 * MINUTE
        labels = f'__name__="env_f{fields.start}"' if len(fields) == 1 else '__name__=~"env_f.*"'
        labels += f',device="d{devices.start}"' if len(devices) == 1 else ""
        query = f"{question.function.replace('mean', 'avg')}_over_time({{{labels}}}[{step}s])"
        # Its windows hold their end and not their start, so it is asked for the last second of each of ours.
        first, last = question.start + step - 1, question.end - 1
        if question.step:
            took, body = self.get("/api/v1/query_range", query=query, start=first, end=last, step=step, nocache=1)
        else:
            took, body = self.get("/api/v1/query", query=query, time=(first := last), nocache=1)
        answer = np.full(question.shape, np.nan)
        for series in json.loads(body)["data"]["result"]:
            rows, metric = np.array(series.get("values") or [series["value"]], float), series["metric"]
            device, field = int(metric["device"][1:]), int(metric["__name__"].removeprefix("env_f"))
            answer[devices.index(device), fields.index(field), (rows[:, 0].astype(int) - first) // step] = rows[:, 1]
        return took, answer


class DuckDB(System):
    """In this process, on a table that is sorted by device and time. Its answers are arrays, not JSON."""

    def version(self) -> str:
        with self.opened():
            return str(self.database.sql("SELECT version()").fetchall()[0][0])

    @contextmanager
    def opened(self) -> Iterator[None]:
        import duckdb

        self.data.mkdir(exist_ok=True)
        with duckdb.connect(self.data / "fleet.duckdb", config={"autoinstall_known_extensions": False}) as database:
            self.database = database
            yield

    def load(self, fleet: Fleet, bodies: list[bytes]) -> None:
        columns = {f"f{field}": fleet.values[:, field].ravel() for field in range(FIELDS)}
        keys = {
            "number": np.arange(fleet.devices).repeat(len(fleet.seconds)),
            "time": np.tile(fleet.seconds, fleet.devices),
        }
        self.database.register("arrays", keys | columns)
        tags = f"'d' || number AS device, 's' || number % {SITES} AS site"
        self.database.execute(f"CREATE TABLE env AS SELECT {tags}, * EXCLUDE number FROM arrays ORDER BY device, time")
        self.database.execute("CHECKPOINT")

    def ask(self, question: Question) -> tuple[float, Floats]:
        devices, start, step = question.devices, question.start, question.step
        form = {"last": "arg_max({}, time)", "mean": "avg({})", "max": "max({})"}[question.function]
        aggregates = ", ".join(f"{form.format(f'f{field}')} AS f{field}" for field in question.fields)
        window = f"(time - {start}) // {step}" if step else "0"
        one_device = f"device = 'd{devices.start}' AND " if len(devices) == 1 else ""
        condition = f"{one_device}time >= {start} AND time < {question.end}"
        statement = f"SELECT device, {window} AS number, {aggregates} FROM env WHERE {condition} GROUP BY ALL"
        began = time.perf_counter()
        columns = self.database.execute(statement).fetchnumpy()
        took = time.perf_counter() - began
        answer, rows = np.full(question.shape, np.nan), [devices.index(int(name[1:])) for name in columns["device"]]
        for position, field in enumerate(question.fields):
            answer[rows, position, np.asarray(columns["number"])] = columns[f"f{field}"]
        return took, answer
