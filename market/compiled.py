"""How loops are compiled, and where that code is kept if the usual folders are not writable.

Importing this module finds that place, so it must come before any function that numba caches.
"""

import os
import stat
import tempfile
from pathlib import Path

import numba


def _numba_has_a_cache() -> bool:
    try:
        numba.njit(cache=True)(_numba_has_a_cache)  # finds a folder, and compiles nothing
    except RuntimeError:
        return False
    return True


def _private_folder() -> str:
    """The user's own temporary folder. Numba runs what it finds there, so others are kept out."""
    user = os.getuid() if hasattr(os, "getuid") else 0  # Windows has a temporary folder for each
    folder = Path(tempfile.gettempdir(), f"cachemarket-numba-{user}")
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        shared = os.name == "posix" and (found.st_uid != user or found.st_mode & 0o077)
        if stat.S_ISDIR(found.st_mode) and not shared:
            return str(folder)
    except OSError:
        pass
    return tempfile.mkdtemp(prefix="cachemarket-numba-")


if not _numba_has_a_cache():
    try:
        os.environ["NUMBA_CACHE_DIR"] = _private_folder()  # local workers inherit it
    except OSError:
        raise OSError(
            "There is nowhere to keep compiled code. Set NUMBA_CACHE_DIR to a writable folder."
        ) from None
    numba.config.reload_config()

# Compiles a loop that makes no arrays. Numba then need not count references to those it is given.
in_place = numba.njit(cache=True, _nrt=False)  # type: ignore[call-overload]
