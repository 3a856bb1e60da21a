"""What the readers take as their settings. A scenario's sections are built on them."""

from market.config.file_options import ContentOptions, PointOptions, SiteOptions

__all__ = ["ContentOptions", "PointOptions", "SiteOptions"]
