"""Users' own classes: loading them, knowing when they change, and sending them off."""

import ast
import inspect
import pickle
import sys
import threading
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from hashlib import sha256
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, FrameType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from market.config.registry import REGISTRIES, Entry
from market.errors import InputError
from runs.store.paths import PLUGIN_LINE

_OUR_PACKAGES = ("agents", "market", "runs")
_PLUGIN_MODULE = "_cachemarket_plugin_"  # how the name of a plug-in file's module begins
_FILES: dict[str, tuple[Path, str]] = {}  # each loaded plug-in's path and hash, by its module
_REGISTERING = threading.Lock()  # a Dask worker's threads share the registries


def load_plugin(path: str | Path) -> None:
    """Run a Python file, so that the strategies and mechanisms in it are registered.

    Parameters
    ----------
    path : str or Path
        The file. It may have any name, and runs with all the rights of your own code.

    Raises
    ------
    InputError
        If the file cannot be read, or raises or exits while it runs. The message gives the line.

    Examples
    --------
    >>> from pathlib import Path
    >>> from agents import CacheMarket
    >>> from runs import load_plugin
    >>> _ = Path("halving.py").write_text('''
    ... from agents import bidding_strategy
    ... @bidding_strategy("halving")
    ... class Halving:
    ...     def bid(self, view):
    ...         return view.net_values / 2
    ... ''')
    >>> load_plugin("halving.py")
    >>> model = CacheMarket(seed=0, **{"providers.sp1.strategy": "halving"})
    """
    path = Path(path)
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"The plug-in {path} cannot be read: {error.strerror}.") from None
    # A private name lets the file be called agents.py, or anything else.
    module = ModuleType(_PLUGIN_MODULE + sha256(bytes(path.resolve())).hexdigest()[:12])
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f"{path}, line {lines[-1]}" if lines else path
        what = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        if isinstance(error, SystemExit):
            what = 'it exits as it loads. Put such code under `if __name__ == "__main__":`.'
        raise InputError(f"The plug-in {where}: {what}") from error
    _FILES[module.__name__] = path.resolve(), _hash_with_imports(source, "", set())


def plugin_files() -> list[Path]:
    """The plug-in files that this process has loaded."""
    return [path for path, _ in _FILES.values()]


def with_plugin_lines(replay: str, entries: Iterable[Entry]) -> str:
    """The text of a replay, below a comment that names each file that these classes are in."""
    modules = dict.fromkeys(entry.cls.__module__ for entry in entries)
    lines = [f"{PLUGIN_LINE}{_FILES[module][0]}\n" for module in modules if module in _FILES]
    return "".join(lines) + replay


def plugin_under(innermost: FrameType | None) -> str | None:
    """The outermost call of a user's class on a stack, with its file and line."""
    if innermost is None:
        return None
    entries = (e for registry in REGISTRIES.values() for e in registry.entries().values())
    users = {entry.cls: entry for entry in entries if not entry.built_in}
    for frame, line in reversed(list(traceback.walk_stack(innermost))):
        if entry := users.get(type(frame.f_locals.get("self"))):
            file = frame.f_globals.get("__file__", frame.f_code.co_filename)
            return f"the {entry.kind} {entry.name!r} ({file}, line {line})"
    return None


def fingerprint(entry: Entry) -> str:
    """A hash that changes with a class's code: its plug-in file, or else all that it refers to."""
    module = entry.cls.__module__
    if module in _FILES:
        return _FILES[module][1]
    return sha256(repr(_describe(entry.cls, _top(module), set())).encode()).hexdigest()


def pack(entries: Iterable[Entry]) -> bytes:
    """Classes with their code, for a process that does not have the files that they came from."""
    entries = list(entries)
    names = {name for e in entries for name in (e.cls.__module__, _top(e.cls.__module__))}
    names -= {*_OUR_PACKAGES, *cloudpickle.list_registry_pickle_by_value()}
    modules = [sys.modules[name] for name in names if name in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(entries)
    except Exception as error:
        raise InputError(
            f"{', '.join(entry.name for entry in entries)} cannot be sent to workers ({error}). "
            "Create such objects inside the class's methods, or use --jobs 1."
        ) from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


@contextmanager
def registered(packed: bytes) -> Iterator[None]:
    """Have what `pack` gave in the registries, for one thread at a time."""
    if not packed:
        yield
        return
    with _REGISTERING:
        for entry in _unpack(packed):
            REGISTRIES[entry.kind].add(entry, replace=True)
        yield


_unpack = lru_cache(maxsize=4)(pickle.loads)


def _hash_with_imports(source: bytes, package: str, seen: set[str]) -> str:
    """A hash of some code, and of the user's own modules that it has imported."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names |= {base, *(f"{base}.{alias.name}" for alias in node.names)}
    parts = [_hash_of_own(name, seen) for name in sorted(names)]
    return sha256(source + "".join(parts).encode()).hexdigest()


def _hash_of_own(name: str, seen: set[str]) -> str:
    """Empty for the standard library, installed packages and ours."""
    module = sys.modules.get(name)
    path = Path(getattr(module, "__file__", None) or "")
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    library = installed or _top(name) in {*_OUR_PACKAGES, *sys.stdlib_module_names}
    if library or name in seen or path.suffix != ".py" or not path.is_file():
        return ""
    seen.add(name)
    return _hash_with_imports(path.read_bytes(), getattr(module, "__package__", None) or "", seen)


def _top(module: str | None) -> str:
    return (module or "").partition(".")[0]


def _describe(thing: Any, package: str, seen: set[int]) -> Any:
    """Code and data in plain values, following references within the class's own package."""

    def each(items: Iterable[Any]) -> list[Any]:
        return [_describe(item, package, seen) for item in items]

    if thing is None or isinstance(thing, str | bytes | int | float | Path | np.generic):
        return thing
    if isinstance(thing, np.ndarray):
        return thing.shape, sha256(thing.tobytes()).hexdigest()
    if isinstance(thing, CodeType):
        return thing.co_code, thing.co_names, each(thing.co_consts)
    if isinstance(thing, tuple):
        return each(thing)
    if isinstance(thing, set | frozenset):
        return sorted(map(repr, each(thing)))
    if isinstance(thing, property | staticmethod | classmethod):
        return each([getattr(thing, "fget", None), getattr(thing, "__func__", None)])
    if id(thing) in seen:
        return "again"
    seen.add(id(thing))
    if isinstance(thing, list | dict):
        return each(thing.items() if isinstance(thing, dict) else thing)
    home = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", None)
    if isinstance(thing, ModuleType) or _top(home) != package:
        return getattr(thing, "__name__", type(thing).__name__), _hash_of_own(home or "", set())
    if isinstance(thing, FunctionType):
        names = sorted(_names(thing.__code__) & thing.__globals__.keys())
        cells = inspect.getclosurevars(thing).nonlocals
        outside = [thing.__globals__[name] for name in names] + list(cells.values())
        return each([thing.__code__, thing.__defaults__, *outside])
    members = {
        k: v for k, v in getattr(thing, "__dict__", {}).items() if k[:2] != "__" or callable(v)
    }
    return each([*sorted(members.items()), *getattr(thing, "__bases__", [type(thing)])])


def _names(code: CodeType) -> set[str]:
    inner = (_names(const) for const in code.co_consts if isinstance(const, CodeType))
    return set(code.co_names).union(*inner)
