"""Damaged files end in a result or an `InputError`. Set FUZZ_ROUNDS for a longer search."""

import io
import os
import random
import re
import zipfile
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pytest

from market.errors import InputError
from tests.market.inputs.helpers import CASES
from tests.market.inputs.test_case_files import LOGS
from tests.market.inputs.test_formats import ods, ods_cell, ods_row
from tests.market.inputs.test_hard_cases import HARD, KEYS
from tests.market.inputs.test_logs import HOSTED, caddy, nginx_json

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 15))
PIECES = [
    *(bytes([byte]) for byte in b'\n\r\t "\\,;|#[]{}:-/.0T\0\xff'),
    *(b"", b"9" * 25, b"1e400", b"-1", b"24", b"0.5", b"null", b"NaN", b"[" * 2000, b"\\ud800"),
    *(b"\xc3\xa9", b"\xd9\xa3", b"#Fields:", b"2024-02-30", b"0001-01-01", b"23:00-01:00", b"week"),
]
SAMPLES = {
    path.name: (path.read_bytes(), LOGS.get(path.name, {}))
    for path in sorted(CASES.iterdir())
    if path.suffix != ".md"
}
SAMPLES["lambert_sites.csv"][1]["crs"] = 2154
SAMPLES["oracle"] = pa.input_stream(CASES / "trace.oracleGeneral.zst").read(), {}
SAMPLES |= {
    name: (text.encode(), {})
    for name, text in {
        **HOSTED,
        "caddy": caddy(0, "/a", 1, "GET", 200) * 3,
        "nginx": nginx_json(0, "/a", 1, "GET", 200) * 3,
        "parts": "year,month,day,hour,page,views\n2024,3,13,8-10,a,1\n2024,3,14,10-12,b,2\n",
        "ranges": "time,page\n2024-03-04/2024-03-10,a\n2024-03-11/2024-03-17,b\n",
        "dated spans": "time,page\n2024-03-13 00:00-02:00,a\n2024-03-13 02:00-04:00,b\n",
        "spaced": '# time (s) page views\n1 "a b" 1\n4000.5  c 2\n',
    }.items()
}
SAMPLES |= {
    name: ((HARD / name).read_bytes(), KEYS.get(name, {}))
    for name in [
        "haproxy.log",
        "iis_advanced.log",
        "ranges.log",
        "dated_by_directive.log",
        "nginx_args.jsonl",
        "periods.parquet",
        "ratings_colons.dat",
    ]
}
SAMPLES |= {
    name: ((CASES.parent / "traffic" / name).read_bytes()[:2000], {})
    for name in ["akamai.jsonl", "parts_of_known_size.csv", "probes.jsonl", "signed.log"]
}
SAMPLES["ods"] = ods(ods_row(ods_cell("page")) + ods_row(ods_cell("a"), repeats=2)), {}
PLACES = ("spans.csv", "rounded_times.xlsx", "merged.xlsx", "merged.xls", "indexed.parquet")


def damage(data, rng):
    if data.startswith(b"PK") and rng.random() < 0.9:  # past the checksum, to reach the sheet
        archive, file = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
        with zipfile.ZipFile(file, "w") as copy:
            for name in archive.namelist():
                part = archive.read(name)
                copy.writestr(
                    name, damage(part, rng) if re.search("sheet1|content.x", name) else part
                )
        return file.getvalue()
    for _ in range(rng.randint(1, 3)):
        at, piece = rng.randrange(len(data) + 1), rng.choice(PIECES)
        word = rng.choice(re.findall(rb"[\w.]+", data) or [b"a"])
        data = rng.choice(
            [
                data[:at],
                data[:at] + piece + data[at + rng.randrange(8) :],
                data[:at] + rng.randbytes(1) + data[at + 1 :],
                data[:at] + data[rng.randrange(len(data) + 1) :],
                data.replace(word, piece, 1),
                data.replace(word, piece),
            ]
        )
    return data


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_read_or_refused(contents, points, sites, name):
    data, keys = SAMPLES[name]
    for seed in range(ROUNDS):
        damaged = damage(data, random.Random(f"{name} {seed}"))
        with suppress(InputError):
            if name == "lambert_sites.csv":
                assert np.isfinite(sites(damaged, **keys).xy_m).all()
            elif name in PLACES or name == "lambert_points.csv":
                read = points(damaged, None if name in PLACES else (48.9, 2.3))
                assert np.isfinite(read.users.data).all()
            else:
                read = contents(damaged, **keys)
                assert read.trace.hour_start[-1] == len(read.trace.content)
                assert read.popularity.shape[1] == len(read.names) == len(set(read.names))
                assert not (read.size_gb <= 0).any()
