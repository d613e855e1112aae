"""Seeded lines and statements, for comparing riffstore with InfluxDB.

They stay clear of the differences that docs/influxql.md lists, and of what InfluxDB leaves to chance: the order of
points of several series at one time. So only the series of `power` share their times.
"""

from collections.abc import Callable
from datetime import UTC, datetime
from random import Random

SECOND, HOUR, DAY = 10**9, 3600 * 10**9, 86400 * 10**9
# Five days each. In Berlin the third has 23 hours in spring, and 25 in autumn.
SEASONS = [int(datetime(2025, *date, tzinfo=UTC).timestamp()) * SECOND for date in [(3, 28), (10, 24)]]
ROOMS = ["room=101,site=b1", "room=102,site=b1", "room=101,site=b2", "room=lab,site=b2", "site=b3"]
ENTITIES = [r"living\ room", r"a\,b\=c", "up/down*50%", "it's", "küche"]
FILLS = ["", "fill(null)", "fill(none)", "fill(0)", "fill(-2.5)", "fill(previous)", "fill(linear)"]
AGGREGATES = ["mean", "sum", "count", "min", "max", "first", "last", "spread", "median", "stddev"]
TAG_CONDITIONS = [
    """"room" = '101'""",
    """"room"::tag =~ /^(101|102)$/ AND "site"::tag = 'b1'""",
    """"room" != 'lab'""",
    """"site" <> 'b1'""",
    """"room" !~ /^10/""",
    """"room" = ''""",
    """"room" =~ /.*/""",
    """"room" =~ /(?i)LAB/ OR "site" = 'b1'""",
    """("room" = '101' OR "room" = 'lab') and "site" = 'b2'""",
    """"nowhere" = '' AND 'b2' = "site\"""",
]
FIELD_CONDITIONS = [
    '"temp" > 18.5',
    '"temp"::field < 24 AND "hum" >= 40',
    """"hum" <> 45 OR "room" = 'lab'""",
    """"state" = 'idle'""",
    '"state" =~ /^(heat|cool)/',
    """"state" != 'idle' AND "site" = 'b1'""",
    '"ok" = true',
    '"ok" = false',
    '"ok" != true',
    '"temp" * 2 - "hum" > -8',
]


def lines(seed: int) -> tuple[list[str], list[str]]:
    """What is written first, and later lines that overwrite some fields of it."""
    random, first, later = Random(seed), [], []

    def climate(chance: float) -> str:
        state = random.choice(["idle"] * 6 + ["heating", "cooling", r"say \"hi\", ok"])
        others = [f"hum={random.randint(30, 60)}i", f"ok={random.random() < 0.7}", f'state="{state}"']
        fields = [f"temp={random.uniform(-5, 35)!r}", *others]
        return ",".join([field for field in fields if random.random() < chance] or fields[:1])

    for season in SEASONS:
        for phase, room in enumerate(ROOMS):
            time = season + phase * SECOND
            while time < season + 5 * DAY:
                first.append(f"env,{room} {climate(0.9)} {time}")
                if random.random() < 0.1:
                    later.append(f"env,{room} {climate(0.5)} {time}")
                time += 60 * SECOND * (random.randint(150, 400) if random.random() < 0.02 else random.choice([5, 10]))
        for meter in range(3):
            total = 0
            for time in range(season, season + 5 * DAY, HOUR // 4):
                total = 0 if random.random() < 0.02 else total + random.randint(0, 90)
                first.append(f"power,meter=m{meter},site=b1 watts={random.randint(0, 40) / 4},total={total}i {time}")
        for entity in ENTITIES:
            for time in sorted(random.sample(range(season, season + 5 * DAY, 1000), 150)):
                first.append(f"°C,entity_id={entity} value={random.gauss(0, 10) * 10 ** random.randint(-9, 9)} {time}")
    return first, later


class Statements:
    def __init__(self, seed: int) -> None:
        self.random = Random(seed)
        self.pick = self.random.choice

    def maybe(self, text: str, chance: float = 0.3) -> str:
        return text if self.random.random() < chance else ""

    def time(self, nanos: int) -> str:
        date = datetime.fromtimestamp(nanos // SECOND, UTC)
        spellings = [f"{nanos // 10**6}ms", f"{nanos // SECOND}s", f"{nanos // 1000}u", str(nanos)]
        return self.pick([*spellings, f"'{date:%Y-%m-%dT%H:%M:%SZ}'", f"'{date:%Y-%m-%dT%H:%M:%SZ}' + 1h - 60m"])

    def range(self, hours: tuple[int, int] = (3, 60), step: int = HOUR // 12) -> str:
        start = self.pick(SEASONS) + self.random.randrange(0, 60 * HOUR, step)
        end = start + self.random.randint(*hours) * HOUR
        return (
            f"time {self.pick(['>=', '>=', '>'])} {self.time(start)} and time {self.pick(['<=', '<'])} {self.time(end)}"
        )

    def where(self, times: str = "", fields: float = 0.2) -> str:
        parts = [self.maybe(self.pick(TAG_CONDITIONS), 0.5), self.maybe(self.pick(FIELD_CONDITIONS), fields)]
        return "WHERE " + " AND ".join([*(f"({part})" for part in parts if part), times or self.range()])

    def tags(self, chance: float = 0.6) -> str:
        return self.maybe(self.pick(['"room"', '"room"::tag', "site, room", "*", "/^s/", "site, nowhere"]), chance)

    def interval(self) -> str:
        lengths = ["10m", "30m", "1h", "1h", "90m", "3600s", "6h", "1d", "1w", "1h30m", "900000ms"]
        return f"time({self.pick(lengths)}{self.maybe(', ' + self.pick(['7m', '-15m', '2h']), 0.2)})"

    def group(self, *parts: str) -> str:
        return "GROUP BY " + ", ".join(filter(None, parts)) if any(parts) else ""

    def rows(self) -> str:
        return self.maybe(f"limit {self.random.randint(1, 12)} {self.maybe('OFFSET 2')}")

    def order(self) -> str:
        return self.maybe(self.pick(["ORDER BY time ASC", "ORDER BY time DESC", "order by time desc"]))

    def source(self) -> str:
        return self.pick(['"env"', "env", '"autogen"."env"', '"site"."autogen"."env"', "site..env", "/^env$/"])

    def aggregate(self, field: str = "") -> str:
        field = field or self.pick(['"temp"', '"hum"', '"temp"::field'])
        if self.random.random() < 0.1:
            return f"percentile({field}, {self.pick(['50', '95', '99.9'])})"
        return f"{self.pick(AGGREGATES)}({field})"

    def dressed(self, expression: str) -> str:
        arithmetic = self.pick([" * 2", " / 100", " * 1.8 + 32", " - 7", " * -1", " / 0"])
        return expression + self.maybe(arithmetic) + self.maybe(self.pick([' AS "x"', " as mean"]))

    def panel(self) -> str:
        columns = ", ".join(self.dressed(self.aggregate()) for _ in range(self.pick([1, 1, 2, 3])))
        fill = self.pick(FILLS)
        rows = self.rows() if "none" not in fill or "," not in columns else ""
        series = self.maybe(self.pick(["slimit 2", "SLIMIT 1 SOFFSET 1"]), 0.15)
        grouping = self.group(self.interval(), self.pick(["room", "site"]) if series else self.tags())
        return f"SELECT {columns} FROM {self.source()} {self.where()} {grouping} {fill} {self.order()} {rows} {series}"

    def local_days(self) -> str:
        season, zone = self.pick(SEASONS), self.pick(["Europe/Berlin"] * 4 + ["America/New_York", "Asia/Kolkata"])
        times = (
            f"time >= {self.time(season + self.random.randint(0, 30) * HOUR)} AND time < {self.time(season + 4 * DAY)}"
        )
        grouping = self.group(f"time({self.pick(['1d', '1d', '24h', '12h', '6h', '1h', '30m'])})", self.tags())
        return f"SELECT {self.aggregate()} FROM env {self.where(times)} {grouping} {self.pick(FILLS)} tz('{zone}')"

    def whole_range(self) -> str:
        columns = ", ".join(self.dressed(self.aggregate(self.pick(["temp", "hum"]))) for _ in range(self.pick([2, 3])))
        lone = self.pick(["min(temp)", "max(hum)", "min(hum)", "first(hum)", "last(temp)", "percentile(temp, 75)"])
        columns = self.pick([f"{columns}, count(ok)", self.dressed(lone), f"{lone}, room, state", f"{lone}, *"])
        where = self.maybe(self.where(), 0.7)
        return f"SELECT {columns} FROM {self.source()} {where} {self.group(self.tags())}"

    def other_types(self) -> str:
        column = self.pick(
            [f"{name}({field})" for name in ["count", "first", "last"] for field in ["state", "ok"]]
            + ["mode(ok)", "min(ok)", "max(ok)", "count(distinct(state))", "count(DISTINCT hum)"]
        )
        interval = self.maybe(self.interval(), 0.7)
        return f"SELECT {column} FROM env {self.where()} {self.group(interval, self.tags())} {self.pick(FILLS)}"

    def wildcards(self) -> str:
        function = self.pick(["mean", "max", "last", "count", "sum", "first", "spread"])
        column = f"{function}({self.pick(['*', '*', '/e/', '/^(temp|hum|watts)$/'])}){self.maybe(' AS v')}"
        source, interval = self.pick(["env", "power", "/e/", "env, power"]), self.maybe(self.interval(), 0.6)
        tags = "*" if function in ("first", "last") and not interval else self.tags()
        return f"SELECT {column} FROM {source} WHERE {self.range()} {self.group(interval, tags)}"

    def raw(self) -> str:
        columns = self.pick(
            [
                *("*", '"temp"', "temp, hum", "state, room", "*::field", "/m/", '"room"::tag, "ok"::field'),
                *("time, hum AS h", "temp + hum, hum / 7, hum % 7", "-temp, (hum + 1) * 2", "temp, absent", "hum & 3"),
                *("abs(temp), round(temp), pow(hum, 2)", "sqrt(hum), floor(temp), ln(hum)", "temp, temp"),
            ]
        )
        where, rows = (self.where(self.range((1, 8)), 0.4), self.rows()) if self.maybe("x", 0.8) else ("", "LIMIT 5")
        zone = self.maybe("tz('Europe/Berlin')", 0.2)
        return (
            f"SELECT {columns} FROM {self.source()} {where} {self.group(self.tags(0.4))} {self.order()} {rows} {zone}"
        )

    def transform(self, operand: str) -> str:
        unit = self.pick(["", ", 1s", ", 1h", ", 10m"])
        return self.pick(
            [f"{name}({operand}{unit})" for name in ["derivative", "non_negative_derivative", "elapsed"]]
            + [f"{name}({operand})" for name in ["difference", "non_negative_difference", "cumulative_sum"]]
            + [f"moving_average({operand}, {self.random.randint(2, 5)})"]
        )

    def of_aggregates(self) -> str:
        inner = f"{self.pick(AGGREGATES[:-1])}({self.pick(['temp', 'hum'])})"
        nested = [f"moving_average({self.transform(inner)}, 3)", f"cumulative_sum({self.transform(inner)})"]
        column = self.dressed(self.maybe(self.pick(nested), 0.15) or self.transform(inner))
        column += self.maybe(", mean(temp)", 0.2)
        grouping = self.group(f"time({self.pick(['20m', '1h', '2h'])})", self.tags())
        return (
            f"SELECT {column} FROM env {self.where(self.range((12, 40)))} {grouping} {self.pick(FILLS)} {self.order()}"
        )

    def of_points(self) -> str:
        column = self.dressed(self.transform(self.pick(["temp", "hum"])))
        return f"SELECT {column} FROM env {self.where()} {self.group(self.tags())} {self.order()} {self.rows()}"

    def counters(self) -> str:
        column = self.pick([self.transform("max(total)"), self.transform("last(total)"), self.aggregate("watts")])
        grouping = self.group("time(1h)", self.maybe("meter", 0.5))
        return f"SELECT {column} FROM power WHERE {self.range()} {grouping} {self.pick(FILLS)}"

    def integral(self) -> str:
        column, interval = f"integral(temp{self.pick(['', ', 1h'])})", self.maybe(self.interval(), 0.6)
        return f"SELECT {column} FROM env WHERE room = '102' AND {self.range()} {self.group(interval)}"

    def several_points(self) -> str:
        name, count = self.pick(["top", "bottom"]), self.random.randint(1, 4)
        ranks = [f"{name}({arguments}, {count})" for arguments in ["temp", "hum", "temp, room", "temp, site, room"]]
        column = self.pick([*ranks, f"{name}(temp, 2), room, hum", 'distinct("hum")', "DISTINCT state"])
        grouping = self.group(self.maybe(self.interval(), 0.5), self.maybe("site"))
        return f"SELECT {column} FROM env {self.where()} {grouping} {self.maybe('fill(0)')}"

    def mode(self) -> str:
        return f"SELECT mode(state) FROM env WHERE {self.range((30, 60))} {self.group(self.tags())}"

    def odd_names(self) -> str:
        column = self.pick(["value", self.aggregate("value"), "*"])
        where = self.pick([r"entity_id = 'it\'s'", r"entity_id =~ /^(living room|up\/down\*50%)$/", "value > 0"])
        return f"""SELECT {column} FROM "°C" WHERE {where} AND {self.range((20, 60))} {self.maybe("GROUP BY *", 0.6)}"""

    def subquery(self) -> str:
        # InfluxDB loses the rows of an inner window that begins before the outer range.
        start = self.pick(SEASONS) + self.random.randint(0, 2) * DAY
        end = self.time(start + self.random.randint(1, 2) * DAY)
        times, wider = (f"time >= {self.time(first)} AND time < {end}" for first in (start, start - HOUR))
        inner = f"SELECT {self.pick(AGGREGATES[:-1])}(temp) AS v FROM env"
        hourly = f"({inner} GROUP BY time(1h), *)"
        outer, fill = self.pick(["mean", "sum", "max", "count", "spread", "median"]), self.pick(FILLS)
        return self.pick(
            [
                f"SELECT {outer}(v) FROM {hourly} WHERE {times} GROUP BY time(6h)",
                f"SELECT {outer}(v) FROM ({inner} GROUP BY time(1h) {fill}) WHERE {times} GROUP BY time(6h), room",
                f"SELECT {outer}(v) FROM ({inner} WHERE {times} GROUP BY *) GROUP BY site",
                f"SELECT {outer}(v) FROM ({inner} GROUP BY room) WHERE {times} GROUP BY time(2h) {fill}",
                f"SELECT {outer}(*) FROM ({inner} GROUP BY time(30m), *) WHERE v > 3 AND {times} GROUP BY *",
                f"SELECT v * 2 FROM ({inner} WHERE {times} GROUP BY time(3h), *) WHERE site = 'b1' GROUP BY room",
                f"SELECT * FROM ({inner} WHERE {times} GROUP BY time(4h)) {self.order()} {self.rows()}",
                f"SELECT top(v, room, 2) FROM ({inner} WHERE {times} GROUP BY room)",
                f"SELECT {self.transform('v')} FROM ({inner} WHERE {times} GROUP BY time(1h))",
                f"SELECT {self.transform('sum(v)')} FROM {hourly} WHERE {times} GROUP BY time(1h)",
                f"SELECT {outer}(d) FROM (SELECT temp - hum AS d FROM env {self.where(times)}) GROUP BY site",
                f"SELECT temp, room FROM (SELECT * FROM env WHERE {times}) WHERE hum > 50",
                f"SELECT count(distinct(room)) FROM (SELECT temp, room FROM env) WHERE {times}",
                f"SELECT max(w) FROM (SELECT sum(v) AS w FROM {hourly} GROUP BY time(2h)) WHERE {times}",
                "SELECT sum(d) FROM (SELECT non_negative_derivative(max(total), 1s) AS d FROM power "
                f"WHERE {times} GROUP BY time(1h), meter) WHERE {wider} GROUP BY time(1h) {fill}",
            ]
        )

    def show(self) -> str:
        source = self.maybe(self.pick(['FROM "env"', 'FROM "autogen"."env"', "FROM /e/", 'FROM "°C"']), 0.6)
        tags = self.maybe(f"WHERE ({self.pick(TAG_CONDITIONS[:2] + TAG_CONDITIONS[7:9])})", 0.4)
        timed = tags + self.maybe(f" {'AND' if tags else 'WHERE'} time > now() - 2000w")
        key = self.pick(['= "room"', '= "entity_id"', "=~ /^(site|meter)$/", 'IN (room, "site")', '!= "room"'])
        name = self.maybe(self.pick(["WITH MEASUREMENT =~ /(?i)E/", 'WITH MEASUREMENT = "env"']), 0.5)
        on = self.maybe('on "site"')
        return self.pick(
            [
                f"SHOW MEASUREMENTS {on} {name} {tags} {self.pick(['LIMIT 100', 'LIMIT 1', 'limit 5 offset 1'])}",
                f"SHOW FIELD KEYS {on} {source}",
                f"SHOW TAG KEYS {on} {source} {timed} {self.maybe('LIMIT 1')}",
                f"SHOW TAG VALUES {on} {source} WITH KEY {key} {timed} {self.maybe('LIMIT 2 OFFSET 1')}",
                f"show series {on} {source} {tags}",
            ]
        )

    def forms(self) -> dict[Callable[[], str], int]:
        """How many statements there are of each form."""
        return {
            self.panel: 300,
            self.local_days: 100,
            self.whole_range: 100,
            self.other_types: 60,
            self.wildcards: 60,
            self.raw: 120,
            self.of_aggregates: 120,
            self.of_points: 50,
            self.counters: 40,
            self.integral: 20,
            self.several_points: 60,
            self.mode: 10,
            self.odd_names: 30,
            self.subquery: 130,
            self.show: 100,
        }
