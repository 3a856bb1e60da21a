import pytest

from market.config.file_options import ContentOptions, PointOptions, SiteOptions
from market.inputs import read_bids, read_contents, read_points, read_sites


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes under a name that says nothing of the format."""

    def save(content):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def sites(write):
    return lambda content, **keys: read_sites(write(content), SiteOptions(**keys))


@pytest.fixture
def points(write):
    return lambda content, centre=None, **keys: read_points(
        write(content), PointOptions(**keys), centre
    )


@pytest.fixture
def contents(write):
    return lambda content, **keys: read_contents(write(content), ContentOptions(**keys))


@pytest.fixture
def bids(write):
    return lambda content, decimal=None: read_bids(write(content), decimal)
