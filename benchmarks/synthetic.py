"""An invented week of requests at many sites, as a Parquet file."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from market.streams import stream

WEEK_S = 7 * 86_400
_BATCH = 1_000_000  # rows


def write_week(path: Path, rows: int, sites: int, contents: int, providers: int = 4) -> None:
    """Popularity is Zipf's, and sizes are log-normal with a mean of about 30 MB."""
    rng = stream(0, "benchmark week")
    ends = np.cumsum(np.arange(1, contents + 1) ** -0.8)
    size_bytes = np.ceil(rng.lognormal(16.7, 1, contents)).astype(np.int64)
    site_names = pa.array([f"site-{number}" for number in range(sites)])
    names = pa.array([f"/videos/{number}.mp4" for number in rng.permutation(contents)])
    owners = pa.array([f"publisher-{number % providers}" for number in range(contents)])
    writer = None
    for start in range(0, rows, _BATCH):
        numbers = np.arange(start, min(start + _BATCH, rows))
        content = np.searchsorted(ends, rng.random(len(numbers)) * ends[-1])
        milliseconds = 1_710_115_200_000 + numbers * (1000 * WEEK_S) // rows
        columns = {
            "time": pa.array(milliseconds, pa.timestamp("ms")),
            "site": site_names.take(rng.integers(sites, size=len(numbers))),
            "url": names.take(content),
            "publisher": owners.take(content),
            "size_bytes": size_bytes[content],
        }
        table = pa.table(columns)
        writer = writer or pq.ParquetWriter(path, table.schema)
        writer.write_table(table)
    if writer:
        writer.close()
