"""Numba compilation with a cache that works under sudo and from a read-only install."""

from __future__ import annotations

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F | None = None, **options: Any) -> Any:
    """`numba.njit`, cached and free of the GIL. Use it bare or with Numba's options."""
    if function is None:
        return functools.partial(compiled, **options)
    # Numba reads the setting as it decorates; other users of Numba in this process keep theirs.
    config: Any = numba.config
    theirs = config.CACHE_DIR
    folder = _cache_folder(Path(function.__code__.co_filename).parent)
    config.CACHE_DIR = folder or theirs
    try:
        dispatcher = numba.njit(cache=folder is not None, nogil=True, **options)(function)
    finally:
        config.CACHE_DIR = theirs
    if folder and options.get("_nrt") is False:
        _load_without_compiler(dispatcher)
    return dispatcher


def _load_without_compiler(dispatcher: Any) -> None:
    """Numba sets up its whole compiler before it reads the cache, which takes 0.4 s.

    Code that allocates nothing needs none of it.
    """
    cache = dispatcher._cache

    def load(signature: Any, context: Any) -> Any:
        with cache._guard_against_spurious_io_errors():
            return cache._load_overload(signature, context)

    cache.load_overload = load


@functools.cache
def _cache_folder(package: Path) -> str | None:
    """A folder that only this user can write, since root runs the machine code in it.

    Numba notices a change to a function's own file but not to those that it calls, so the name
    covers the source of the whole package.
    """
    version = hashlib.sha256(b"".join(each.read_bytes() for each in sorted(package.glob("*.py"))))
    for root in _cache_roots():
        folder = root / version.hexdigest()[:16]
        try:
            if not _is_ours(next(each for each in root.parents if each.exists()), or_root=True):
                continue
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _is_ours(root) and not (os.name == "posix" and root.lstat().st_mode & 0o022):
                folder.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return str(folder)
        except OSError:
            continue
    return None


def _cache_roots() -> list[Path]:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("NFVPLACE_CACHE_DIR")
    spare = Path(tempfile.gettempdir(), f"nfvplace-cache-{_user()}")
    return [Path(chosen or os.path.join(home, "nfvplace")).absolute(), spare]


def _user() -> int:
    return os.geteuid() if os.name == "posix" else 0


def _is_ours(path: Path, or_root: bool = False) -> bool:
    owner = path.lstat().st_uid
    return owner == _user() or (or_root and owner == 0)


class _Announcer(event.Listener):
    """Says why the first run is slow, once. Loading from the cache raises no event."""

    told = False

    def on_start(self, started: event.Event) -> None:
        module = cast(str, started.data["dispatcher"].py_func.__module__)
        if not self.told and module.startswith(("emulation.", "nfv_plugin.")):
            self.told = True
            print("Compiling for this machine; later runs use the cached code.", file=sys.stderr, flush=True)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
