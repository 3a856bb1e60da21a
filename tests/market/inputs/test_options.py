import subprocess
import sys
import tomllib

import pytest
import tomli_w

from market.config.file_options import PointOptions
from market.config.settings import validate
from tests.market.inputs.helpers import refused


def test_options_survive_a_trip_through_toml():
    keys = tomllib.loads("start = 2024-03-01T09:00:00\nbbox = [1, 2, 3, 4]\ncolumns.date = false")
    options = validate(PointOptions, keys)
    assert options.start == "2024-03-01T09:00:00"
    saved = tomli_w.dumps(options.model_dump(exclude_none=True))
    assert validate(PointOptions, tomllib.loads(saved)) == options


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"columns": {"user": "n"}}, "Did you mean 'users'"),
        ({"bbox": [1, 2, 3]}, "[west, south, east, north]"),
        ({"bbox": [1, 4, 3, 2]}, "south below north"),
        ({"columns": {"users": 0}}, "position counted from 1"),
        ({"time_unit": "seconds"}, "'s'"),
        ({"decimal": "comma"}, "'.' or ','"),
    ],
)
def test_bad_options_are_refused(keys, message):
    with refused(message):
        validate(PointOptions, keys)


def test_a_scenario_with_no_files_loads_no_reader():
    code = (
        "import sys; from market import Scenario; from market.inputs import read_inputs\n"
        "read_inputs(Scenario())\n"
        "assert not {'market.inputs.table', 'pyproj', 'python_calamine'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
