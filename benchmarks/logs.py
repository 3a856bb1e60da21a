"""Reading a web server's log, against the time that `pandas.read_csv` takes only to split it.

It is read as a format that we know, and by a pattern such as a user would write.
The log is in the combined format: a week of requests for 200,000 contents of Zipf popularity, with
some POSTs, errors and broken lines. Each reader runs in a fresh process, and is timed by processor
time, after a short log has warmed it up.
The log takes about 1 GB in the temporary folder.
Usage: python -m benchmarks.logs [LINES]
"""

import sys
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measure import measure
from market.streams import stream

TIMED = """
from pathlib import Path
from time import process_time
{imports}
path = Path({short!r})
{count}
path = Path({path!r})
start = process_time()
count = {count}
print(process_time() - start, count)
"""
OURS = """from market.inputs import read_contents
from market.config.file_options import ContentOptions"""
PATTERN = r'\[(?P<time>[^]]+)\] "(?P<method>\S+) (?P<url>\S+) .*" (?P<status>\d+) (?P<bytes>\d+)'
# Each reader's imports, its count of requests, and the most that it may take over pandas' time.
READERS = {
    "pandas.read_csv": (
        "import pandas as pd",
        "len(pd.read_csv(path, sep=' ', header=None, na_values='-'))",
        1,
    ),
    "known format": (OURS, "len(read_contents(path, ContentOptions()).trace.content)", 2),
    "by a pattern": (
        OURS,
        f"len(read_contents(path, ContentOptions(pattern={PATTERN!r})).trace.content)",
        4,
    ),
}
BROWSER = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/120.0"
WEEK, CONTENTS = 7 * 86_400, 200_000
MOST_MB = 2_000


def write_log(path: Path, lines: int) -> int:
    """Returns the number of requests that a cache could serve."""
    rng, monday = stream(0, "benchmark log"), datetime(2024, 3, 11)
    times = [f"{monday + timedelta(seconds=second):%d/%b/%Y:%H:%M:%S}" for second in range(WEEK)]
    odds = 1 / np.arange(1, CONTENTS + 1) ** 0.8
    contents = rng.choice(CONTENTS, lines, p=odds / odds.sum())
    kinds = rng.choice(4, lines, p=[0.939, 0.03, 0.03, 0.001])  # served, POST, 404, empty
    with path.open("w") as file:
        for line, (content, kind) in enumerate(zip(contents, kinds, strict=True)):
            asked = f"{'POST' if kind == 1 else 'GET'} /videos/2024/clip-{content}.mp4 HTTP/1.1"
            file.write(
                f"192.0.2.{line % 251} - - [{times[line * WEEK // lines]} +0000] "
                f'"{"-" if kind == 3 else asked}" {404 if kind == 2 else 200} '
                f'{1_000 + 37 * int(content)} "https://example.org/" "{BROWSER}"\n'
            )
    return int((kinds == 0).sum())


def main(lines: int = 5_000_000) -> int:
    with TemporaryDirectory() as folder:
        path = Path(folder) / "access.log"
        short = path.with_name("short.log")
        served = write_log(path, lines)
        write_log(short, 100)
        print(f"{lines:,} lines, {path.stat().st_size / 1e6:,.0f} MB")
        seconds, failed = [], False
        for name, (imports, count, most) in READERS.items():
            code = TIMED.format(imports=imports, short=str(short), path=str(path), count=count)
            runs = [measure(code) for _ in range(2)]
            megabytes = max(peak for _, peak, _ in runs)
            best, found = min(tuple(map(float, printed[0].split())) for _, _, printed in runs)
            seconds.append(best)
            ratio = best / seconds[0]
            print(f"{name:16} {best:6.1f} s {ratio:5.2f}× {megabytes:6.0f} MB {found:12,.0f} rows")
            failed |= imports == OURS and (ratio > most or megabytes > MOST_MB or found != served)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
