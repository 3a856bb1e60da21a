"""Checking that the packages of `cachemarket[viz]` are installed, before any is imported."""

from importlib.metadata import PackageNotFoundError, version

from market.errors import InputError

_NEEDED = ("solara", "solara-assets", "altair")
_VUE_2 = ("ipyvue", "ipyvuetify")


def require_packages() -> None:
    fix = "pip install 'cachemarket[viz]'"
    try:
        versions = {name: version(name) for name in (*_NEEDED, *_VUE_2)}
    except PackageNotFoundError as error:
        raise InputError(f"The dashboard needs {error.name}. Run: {fix}") from None
    for name in _VUE_2:
        if not versions[name].startswith("1."):
            raise InputError(f"The dashboard needs {name} 1, not {versions[name]}. Run: {fix}")
