"""The scenario keys that say how to read each kind of file."""

from market.settings import Section


class SiteOptions(Section):
    columns: dict[str, str] = {}  # noqa: RUF012


class PointOptions(Section):
    columns: dict[str, str] = {}  # noqa: RUF012


class ContentOptions(Section):
    columns: dict[str, str] = {}  # noqa: RUF012
