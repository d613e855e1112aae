"""pyarrow reads an export as the samples that went in."""

import io
import math

import numpy as np
import obspy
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
