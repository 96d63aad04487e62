"""The one place that sets how kernels are compiled and where the machine code is kept."""

import contextlib
import functools
import hashlib
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would assume that no value is NaN or infinite, and infinity is a valid life.
_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy"}
_OWN_IMPORT = re.compile(rb"^from (lifeleft[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_KEEP_OLD_BUILDS_SECONDS = 30 * 86400

cache_problems: list[str] = []
"""What went wrong with the cache, for the caller to log. None of it stops a kernel from running."""


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, and keep the result for later processes."""
    return _compiled(function, count_references=True)


def entry_kernel(function: Function) -> Function:
    """A kernel that only Python calls, and that neither allocates nor returns an array.

    It borrows its arrays, so no view of them, here or in a callee, costs an atomic reference count.
    """
    return _compiled(function, count_references=False)


def _compiled(function: Function, count_references: bool) -> Function:
    compiled = numba.njit(_nrt=count_references, **_OPTIONS)(function)
    folder = None if compiled is function else _cache_folder(function.__module__)
    if folder is not None:
        # numba reads this setting once, while a function's cache is being made.
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled._cache = _ForgivingCache(function)
        except RuntimeError as error:
            cache_problems.append(f"kernels cannot be cached in {folder}: {error}")
        finally:
            numba.config.CACHE_DIR = usual
    return cast(Function, compiled)


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A file cut short by a power loss, or a full disk, costs a compilation instead of a crash."""

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception as error:
            cache_problems.append(
                f"a kernel cached in {self.cache_path} is damaged ({error}); compiled again"
            )
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:
            cache_problems.append(f"a kernel could not be cached in {self.cache_path}: {error}")


@functools.cache
def _cache_folder(module: str) -> Path | None:
    """Name the folder after the module and all it imports: numba misses an edit in another file."""
    root = _cache_root()
    if root is None:
        return None
    sources: dict[str, bytes] = {}
    _gather_sources(module, sources)
    digest = hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()
    folder = root / module / digest[:16]
    if not folder.exists():
        with contextlib.suppress(OSError):
            for old in folder.parent.iterdir():
                if old.stat().st_mtime < time.time() - _KEEP_OLD_BUILDS_SECONDS:
                    shutil.rmtree(old)
    return folder


def _gather_sources(module: str, sources: dict[str, bytes]) -> None:
    file = getattr(sys.modules.get(module), "__file__", None)
    if file is None or module in sources:
        return
    sources[module] = Path(file).read_bytes()
    for package, names in _OWN_IMPORT.findall(sources[module]):
        _gather_sources(package.decode(), sources)
        for name in re.findall(rb"\w+", names):
            _gather_sources(f"{package.decode()}.{name.decode()}", sources)


@functools.cache
def _cache_root() -> Path | None:
    tried = []
    for root in _cache_candidates():
        try:
            root.mkdir(parents=True, exist_ok=True, mode=0o700)
            tempfile.TemporaryFile(dir=root).close()
        except OSError:
            tried.append(str(root))
        else:
            return root
    cache_problems.append(
        f"no writable cache folder (tried {', '.join(tried) or 'none'}), so kernels are compiled at every "
        "start; set LIFELEFT_CACHE_DIR"
    )
    return None


def _cache_candidates() -> Iterator[Path]:
    # Never the shared temporary folder: cached code is executed, and another user could plant it.
    for variable in ("LIFELEFT_CACHE_DIR", "CACHE_DIRECTORY", "NUMBA_CACHE_DIR"):
        if os.environ.get(variable):
            yield Path(os.environ[variable])
    if os.environ.get("XDG_CACHE_HOME"):
        yield Path(os.environ["XDG_CACHE_HOME"]) / "lifeleft"
    with contextlib.suppress(RuntimeError):
        yield Path.home() / ".cache" / "lifeleft"
