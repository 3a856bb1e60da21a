"""The largest inputs accepted. Each is checked before the memory that it guards is taken."""

from market.errors import InputError

STATIONS = 50_000
OVERLAP_DEPTH = 300  # stations over one point
OVERLAPPING_PAIRS = 1_000_000
COVERAGE_LINKS = 60_000_000  # pairs of a region or point and a station over it
CONTENTS = 10_000_000
ZONE_CONTENTS = 50_000_000  # zones × contents: each zone forecasts and sorts every content
PARTIES = 1_000  # providers, and operators
BLOCKS = 1_000_000
BLOCK_STATIONS = 100_000_000  # blocks × stations, the size of the providers' value tables
BUNDLES = 5_000
ROUNDS = 20_000
SLOTS = 20_000_000
REQUESTS = 1_000_000_000  # played one at a time, in one run
CACHED_COPIES = 50_000_000  # of contents, in all caches that fill themselves
HOURS = 87_840  # ten years
RECORDED_ROWS = 100_000_000  # of awards, bids or block contents, in one run
BOUND_VARIABLES = 2_000_000
LOG_ROWS = 200_000_000  # which take about 10 GB to read
FILE_BYTES = 200 * 10**9  # unpacked
HELD_BYTES = 2 * 1024**3  # of a file that is read whole, such as a workbook, or of different cells
RUNS = 1_000_000
SETTINGS = 100_000  # combinations in a study
MAGNITUDE = 1e15  # of any number in a scenario or an input table
BID = 1e100


def check(count: float, limit: float, what: str, fix: str) -> None:
    """Refuse a count that is past its limit. `fix` names the setting to change."""
    if count > limit:
        shown = f"{count:,.0f}" if count < MAGNITUDE else f"{count:.1e}"
        raise InputError(f"Too many {what}: {shown}, and the limit is {limit:,.0f}. {fix}")
