"""Readers for sites, demand points, catalogues and bids, as people save them.

A scenario's files are read once, by `read_inputs`, and then passed around as values.
"""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from threading import Lock
from typing import TYPE_CHECKING, Any

from cachetools import LRUCache

from market.config.file_options import READING_KEYS, FileOptions
from market.config.scenario import Scenario
from market.errors import InputError, shown_path
from market.inputs.records import Contents, Points, Sites

if TYPE_CHECKING:
    from market.inputs.bids import read_bids
    from market.inputs.contents import read_contents
    from market.inputs.points import read_points
    from market.inputs.sites import read_sites

__all__ = ["read_bids", "read_contents", "read_points", "read_sites"]

_recent: LRUCache[tuple[Any, ...], Any] = LRUCache(8)
_lock = Lock()


@dataclass(frozen=True)
class Inputs:
    sites: Sites | None = None
    points: Points | None = None
    contents: Contents | None = None

    def by_key(self) -> dict[str, Sites | Points | Contents]:
        """The files that were read, by the scenario key that names each."""
        named = {
            "network.sites": self.sites,
            "demand.points": self.points,
            "catalogue.file": self.contents,
        }
        return {key: table for key, table in named.items() if table is not None}

    def hashes(self) -> dict[str, dict[str, str]]:
        sources = {key: table.source for key, table in self.by_key().items()}
        return {key: {"path": s.path, "sha256": s.sha256} for key, s in sources.items()}


def read_inputs(scenario: Scenario) -> Inputs:
    network, demand, catalogue = scenario.network, scenario.demand, scenario.catalogue
    sites = _read("network.sites", network.sites, "sites", network)
    centre = sites.centre if sites else None
    stations = tuple(sites.names) if sites else ()
    if not sites and {"stations", "layout"} & network.model_fields_set:
        stations = tuple(f"s{number}" for number in range(1, network.stations + 1))
    is_scaled = "scale" in demand.model_fields_set
    points = _read("demand.points", demand.points, "points", demand, centre, is_scaled)
    volume = catalogue.volume if "volume" in catalogue.model_fields_set else None
    how = (stations, not sites, volume)
    contents = _read("catalogue.file", catalogue.file, "contents", catalogue, *how)
    return Inputs(sites, points, contents)


def _read(key: str, path: str | None, kind: str, section: FileOptions, *more: Any) -> Any:
    """Read a file, unless the same bytes were lately read in the same way."""
    if path is None:
        return None
    from market.inputs.formats.packing import expand, file_hash, joint_hash  # loads Arrow

    files = expand(Path(path))
    if not (files and files[0].is_file()):
        raise InputError(
            f"{key}: there is no file {shown_path(path)}. Paths are relative to the scenario "
            "file, or to the working folder in --set."
        )
    options = section.model_dump_json(include=set(READING_KEYS[key.partition(".")[0]]))
    identity = (key, path, options, more)
    with _lock:
        table = _recent.get(identity)
    try:
        unchanged = table and table.source.sha256 == joint_hash(list(map(file_hash, files)))
    except OSError as error:
        raise InputError(f"{key}: cannot read {shown_path(path)}: {error.strerror}.") from None
    if not unchanged:  # the reader is found by name, so that it is imported only when needed
        table = __getattr__(f"read_{kind}")(Path(path), section, *more)
        with _lock:
            _recent[identity] = table
    return table


def __getattr__(name: str) -> Any:
    # A scenario with no files must not wait for Arrow, SciPy and PROJ to load.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{name.removeprefix('read_')}"), name)
