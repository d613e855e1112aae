"""The fleet workload: what is written, what is asked, and what numpy says that the answers are."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

FIRST_SECOND = 1767225600
MINUTE, HOUR, DAY = 60, 3600, 86400
FIELDS, SITES = 10, 10
LINES_PER_REQUEST = 5000
Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Question:
    """An aggregate for each device, field and window. Without a `step`, it is the last value of each series."""

    function: str
    devices: range
    fields: range
    start: int
    end: int
    step: int | None

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.devices), len(self.fields), (self.end - self.start) // self.step if self.step else 1


class Fleet:
    """Each device sends a line a minute. Each field is a random walk with two decimals, the same on every run."""

    def __init__(self, devices: int, days: int) -> None:
        self.devices, self.days, self.end = devices, days, FIRST_SECOND + days * DAY
        self.seconds = np.arange(FIRST_SECOND, self.end, MINUTE)
        self.values = np.random.default_rng(1).normal(0, 0.1, (devices, FIELDS, len(self.seconds)))
        self.values.cumsum(axis=2, out=self.values)
        self.values += 100
        self.values.round(2, out=self.values)

    def bodies(self) -> list[bytes]:
        """Line protocol in time order, as `env,device=d7,site=s7 f0=100.03,...,f9=99.87 1767225600`."""
        lowest, highest = round(self.values.min() * 100), round(self.values.max() * 100)
        numbers = np.array([str(hundredths / 100) for hundredths in range(lowest, highest + 1)], "S")
        series = np.array([f"env,device=d{device},site=s{device % SITES}" for device in range(self.devices)], "S")
        keys = np.array([f"{',' if field else ' '}f{field}=" for field in range(FIELDS)], "S")
        times = np.array([f" {second}\n" for second in self.seconds], "S")
        field = np.dtype([("key", keys.dtype), ("value", numbers.dtype)])
        line = np.dtype([("series", series.dtype), ("fields", field, FIELDS), ("time", times.dtype)])
        bodies, total = [], self.devices * len(self.seconds)
        for first in range(0, total, LINES_PER_REQUEST):
            minutes, devices = np.divmod(np.arange(first, min(first + LINES_PER_REQUEST, total)), self.devices)
            lines = np.zeros(len(minutes), line)
            lines["series"], lines["time"], lines["fields"]["key"] = series[devices], times[minutes], keys
            lines["fields"]["value"] = numbers[np.rint(self.values[devices, :, minutes] * 100).astype(int) - lowest]
            # numpy pads each text to the width of its column.
            bodies.append(lines.tobytes().replace(b"\0", b""))
        return bodies

    def question(self, row: str, turn: int) -> Question:
        """Where a row leaves a choice, each turn asks for something else."""
        devices, fields = range(self.devices), range(FIELDS)
        device, field, day = turn % self.devices, turn % FIELDS, FIRST_SECOND + turn % self.days * DAY
        return {
            "latest": Question("last", devices, fields, FIRST_SECOND, self.end, None),
            "panel": Question("mean", range(device, device + 1), range(field, field + 1), day, day + DAY, 5 * MINUTE),
            "hourly": Question("mean", devices, range(field, field + 1), FIRST_SECOND, self.end, HOUR),
            "daily": Question("max", devices, fields, FIRST_SECOND, self.end, DAY),
        }[row]

    def is_answer(self, question: Question, answer: Floats) -> bool:
        devices, fields = question.devices, question.fields
        minutes = slice((question.start - FIRST_SECOND) // MINUTE, (question.end - FIRST_SECOND) // MINUTE)
        chosen = self.values[devices.start : devices.stop, fields.start : fields.stop, minutes]
        windows = chosen.reshape(*question.shape, -1)
        expected = windows[..., -1] if question.function == "last" else getattr(windows, question.function)(axis=3)
        return bool(np.allclose(answer, expected, rtol=1e-10, atol=0))
