"""pyarrow reads an export as the samples that went in."""

import io
import math

import numpy as np
import obspy
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

SCHEMA = [("stream", pa.string()), ("time", pa.timestamp("ns", "UTC")), ("value", pa.float64())]


def test_streams_keep_their_nanoseconds_and_values(site):
    site.run("import", "-", "--stream", "a/é", stdin=b"time,value\n2024-01-01T00:00:00.000000001Z,0.1\n")
    site.run(
        "import", "-", "--stream", "b", stdin=b"time,value\n1969-12-31T23:59:59Z,-1e300\n1970-01-01T00:00:00Z,NaN\n"
    )
    table = pq.read_table(io.BytesIO(site.run("export", "--stream", "*", "--format", "parquet")))
    assert [(field.name, field.type) for field in table.schema] == SCHEMA
    assert table["stream"].to_pylist() == ["a/é", "b", "b"]
    assert table["time"].cast("int64").to_pylist() == [1_704_067_200 * 10**9 + 1, -(10**9), 0]
    *numbers, last = table["value"].to_pylist()
    assert numbers == [0.1, -1e300]
    assert math.isnan(last)

    site.run("export", "--stream", "*", "--start", "2030-01-01", "-o", "none.parquet")
    assert pq.read_table(site.folder / "none.parquet").num_rows == 0


def test_short_streams_share_row_groups(site):
    lengths = {"a": 2, "b": 65_533, "c": 1, "d": 3000, "e": 1, "f": 1}
    rows = [(name, 1_700_000_000 + second) for name, length in lengths.items() for second in range(length)]
    text = "".join(f"{name},{second},{second % 7}\n" for name, second in rows)
    site.run("import", "-", stdin=f"stream,time,value\n{text}".encode())
    file = pq.ParquetFile(io.BytesIO(site.run("export", "--stream", "*", "--format", "parquet")))
    assert [file.metadata.row_group(index).num_rows for index in range(file.num_row_groups)] == [65_536, 3002]
    table = file.read()
    assert table["stream"].to_pylist() == [name for name, _ in rows]
    assert table["time"].cast("int64").to_pylist() == [second * 10**9 for _, second in rows]
    assert table["value"].to_pylist() == [second % 7 for _, second in rows]


def test_window_of_a_real_day_comes_in_several_row_groups(site, corpus):
    path, start = corpus / "ispaq/IU.ANMO.00.BHZ.2010.058.M", "2010-02-27T06:00:00Z"
    site.run("import", path)
    site.run("export", "--stream", "IU.*", "--start", start, "-o", "day.parquet")
    file = pq.ParquetFile(site.folder / "day.parquet")
    (trace,) = obspy.read(path).trim(obspy.UTCDateTime(start), nearest_sample=False)
    table = file.read()
    assert file.num_row_groups == 2
    assert table["stream"].unique().to_pylist() == ["IU.ANMO.00.BHZ"]
    assert np.array_equal(table["value"].to_numpy(), trace.data)
    # The records' own times jitter around ObsPy's grid.
    grid = trace.stats.starttime.ns + np.arange(len(trace)) * 50_000_000
    assert np.abs(table["time"].cast("int64").to_numpy() - grid).max() < 1_000_000


def test_pandas_reads_samples_and_aggregates_of_many_streams_from_a_url(site):
    rng, seconds = np.random.default_rng(1), np.arange(1_774_000_000, 1_775_400_000, 20)
    frames = [pd.DataFrame({"stream": name, "time": seconds, "value": rng.normal(size=len(seconds))}) for name in "ab"]
    written = pd.concat(frames, ignore_index=True)
    site.run("import", "-", stdin=written.to_csv(index=False).encode())
    written["time"] = pd.to_datetime(written["time"] * 10**9, utc=True)
    api = site.serve().url + "/api/v1"
    assert pd.read_parquet(f"{api}/samples?stream=*&format=parquet").to_dict("list") == written.to_dict("list")

    names = ["count", "sum", "mean", "min", "max", "first", "last"]
    local = written.assign(time=written["time"].dt.tz_convert("Europe/Berlin"))
    for every, rule in {"1h": "h", "1d": "D", "1mo": "MS"}.items():
        query = f"stream=a,b&every={every}&timezone=Europe/Berlin&aggregate={','.join(names)}&format=parquet"
        found = pd.read_parquet(f"{api}/aggregate?{query}")
        expected = local.groupby(["stream", pd.Grouper(key="time", freq=rule)])["value"].agg(names).reset_index()
        assert (
            found[["stream", "time", "count"]].values.tolist() == expected[["stream", "time", "count"]].values.tolist()
        )
        np.testing.assert_allclose(found[names], expected[names], rtol=0, atol=1e-9)


def test_aggregate_that_a_double_would_round_is_reported(site):
    site.run("import", "-", "--stream", "a", "--sample-type", "i64", stdin=b"time,value\n1700000000,9007199254740993\n")
    flags = ["export", "--stream", "a", "--every", "all", "--aggregate", "count,max"]
    assert site.run(*flags).endswith(b",1,9007199254740993\n")
    (row,) = pq.read_table(io.BytesIO(site.run(*flags, "--format", "parquet", status=3))).to_pylist()
    assert (row["count"], row["max"]) == (1, None)


def test_aggregates_of_a_real_day_are_those_of_obspy(site, corpus):
    path = corpus / "ispaq/IU.ANMO.00.BHZ.2010.058.M"
    site.run("import", path)
    flags = ["--every", "all", "--aggregate", "count,sum,min,max,first,last", "--format", "parquet"]
    (row,) = pq.read_table(io.BytesIO(site.run("export", "--stream", "IU.*", *flags))).to_pylist()
    data = obspy.read(path)[0].data.astype(np.int64)
    assert list(row.values())[2:] == [len(data), data.sum(), data.min(), data.max(), data[0], data[-1]]
