"""Reading logs: tables against DuckDB, a web server's log against pandas, and a run's memory.

Each reader runs in a fresh process, and is timed by processor time, after a short log has warmed
it up. The files take about 2 GB in the temporary folder, and with --large about 5 GB.
Usage: python -m benchmarks.logs [--large]
"""

import sys
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow.parquet as pq
from pyarrow import csv
from xopen import xopen

from benchmarks.measure import measure, measure_command, set_flags
from benchmarks.synthetic import WEEK_S, write_week
from market.streams import stream

# Rows, sites and contents, and the most megabytes that a whole run under `lru` may take.
USUAL, LARGE = (20_000_000, 500, 200_000, 1_500), (100_000_000, 1_000, 5_000_000, 6_000)
MOST_OVER_DUCKDB, MOST_FOR_TENFOLD = 2, 11
TIMED = """
from pathlib import Path
from time import process_time
{reader}
read(Path({short!r}))
start = process_time()
count = read(Path({path!r}))
print(process_time() - start, count)
"""
OURS = """
from market.config.file_options import ContentOptions
from market.inputs import read_contents
def read(path):
    return len(read_contents(path, ContentOptions(pattern={pattern!r})).trace.content)
"""
# Joins code the names in less than half the time of DuckDB's enums.
DUCKDB = """
import duckdb
def read(path):
    database = duckdb.connect(config={"threads": 1, "autoinstall_known_extensions": False})
    database.execute("set enable_progress_bar = false")
    for name in ("url", "site", "publisher"):
        database.execute(f"create table {name}s as select distinct {name} from '{path}'")
    found = database.execute(
        "select time, urls.rowid::int, sites.rowid::int, publishers.rowid::int, size_bytes "
        f"from '{path}' join urls using (url) join sites using (site) "
        "join publishers using (publisher) order by time"
    )
    return len(found.fetchnumpy()["time"])
"""
PANDAS = """
import pandas as pd
def read(path):
    return len(pd.read_csv(path, sep=" ", header=None, na_values="-"))
"""
PATTERN = r'\[(?P<time>[^]]+)\] "(?P<method>\S+) (?P<url>\S+) .*" (?P<status>\d+) (?P<bytes>\d+)'
BROWSER = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/120.0"


def timed(reader: str, path: Path, short: Path, repeats: int = 2) -> tuple[float, int]:
    """The least processor seconds, and the rows that were read."""
    code = TIMED.format(reader=reader, short=str(short), path=str(path))
    seconds, rows = min(tuple(map(float, measure(code)[2][-1].split())) for _ in range(repeats))
    return seconds, int(rows)


def write_tables(stem: Path, rows: int, sites: int, contents: int) -> list[Path]:
    """One week as Parquet and as gzipped CSV."""
    parquet, packed = stem.with_suffix(".parquet"), stem.with_suffix(".csv.gz")
    write_week(parquet, rows, sites, contents)
    with xopen(packed, "wb", compresslevel=1, threads=0) as file:
        for at, batch in enumerate(pq.ParquetFile(parquet, pre_buffer=False).iter_batches()):
            options = csv.WriteOptions(include_header=at == 0, quoting_style="none")
            csv.write_csv(batch, file, options)
    return [parquet, packed]


def tables(folder: Path, rows: int, sites: int, contents: int, most_mb: int) -> bool:
    """Whether a target was missed."""
    print(f"{rows:,} rows at {sites:,} sites, for {contents:,} contents")
    shorts = write_tables(folder / "short", 1000, 5, 100)
    tenths = write_tables(folder / "tenth", rows // 10, sites, contents)
    wholes = write_tables(folder / "whole", rows, sites, contents)
    ours, repeats, failed = OURS.format(pattern=None), 1 if rows > USUAL[0] else 2, False
    for short, tenth, whole in zip(shorts, tenths, wholes, strict=True):
        seconds, found = timed(ours, whole, short, repeats)
        over_duckdb = seconds / timed(DUCKDB, whole, short, repeats)[0]
        tenfold = seconds / timed(ours, tenth, short)[0]
        settings = set_flags("market.mechanism=lru network.capacity_gb=100")
        run_seconds, megabytes, _ = measure_command("run", str(whole), *settings)
        print(
            f"{''.join(whole.suffixes):9} read in {seconds:5.1f} s: {over_duckdb:4.2f}× DuckDB, "
            f"{tenfold:4.1f}× a tenth of the rows. A run: {run_seconds:.0f} s, {megabytes:,.0f} MB"
        )
        failed |= found != rows or megabytes > most_mb
        failed |= over_duckdb > MOST_OVER_DUCKDB or tenfold > MOST_FOR_TENFOLD
    return failed


def write_log(path: Path, lines: int, contents: int = 200_000) -> int:
    """A combined log with some POSTs, errors and broken lines. Returns how many are requests."""
    rng, monday = stream(0, "benchmark log"), datetime(2024, 3, 11)
    times = [f"{monday + timedelta(seconds=second):%d/%b/%Y:%H:%M:%S}" for second in range(WEEK_S)]
    odds = 1 / np.arange(1, contents + 1) ** 0.8
    wanted = rng.choice(contents, lines, p=odds / odds.sum())
    kinds = rng.choice(4, lines, p=[0.939, 0.03, 0.03, 0.001])  # served, POST, 404, empty
    with path.open("w") as file:
        for line, (content, kind) in enumerate(zip(wanted, kinds, strict=True)):
            asked = f"{'POST' if kind == 1 else 'GET'} /videos/2024/clip-{content}.mp4 HTTP/1.1"
            file.write(
                f"192.0.2.{line % 251} - - [{times[line * WEEK_S // lines]} +0000] "
                f'"{"-" if kind == 3 else asked}" {404 if kind == 2 else 200} '
                f'{1_000 + 37 * int(content)} "https://example.org/" "{BROWSER}"\n'
            )
    return int((kinds == 0).sum())


def server_log(folder: Path, lines: int = 5_000_000) -> bool:
    """Whether a target was missed. Pandas only splits the lines."""
    path, short, failed = folder / "access.log", folder / "short.log", False
    served = write_log(path, lines)
    write_log(short, 100)
    print(f"{lines:,} lines of a server's log, {path.stat().st_size / 1e6:,.0f} MB")
    peer_seconds, _ = timed(PANDAS, path, short)
    for name, pattern, most in ("as a known format", None, 2), ("by a pattern", PATTERN, 4):
        seconds, found = timed(OURS.format(pattern=pattern), path, short)
        print(f"{name:17} {seconds:5.1f} s: {seconds / peer_seconds:4.2f}× pandas.read_csv")
        failed |= seconds > most * peer_seconds or found != served
    return failed


def main(is_large: bool) -> int:
    with TemporaryDirectory() as folder:
        if is_large:
            return int(tables(Path(folder), *LARGE))
        return int(tables(Path(folder), *USUAL) | server_log(Path(folder)))


if __name__ == "__main__":
    sys.exit(main("--large" in sys.argv))
