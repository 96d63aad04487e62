"""Where the machine code of kernels is kept."""

import contextlib
import functools
import os
import re
import sys
import time
from collections.abc import Iterator
from pathlib import Path

_OWN_IMPORT = re.compile(rb"\nfrom (lifeleft[\w.]*) import (\([^)]*\)|.*)")
_KEEP_OLD_BUILDS_SECONDS = 30 * 86400

cache_problems: list[str] = []
"""What went wrong with the cache, for the caller to log. None of it stops a kernel from running."""

_sources: dict[str, tuple[bytes, list[str]]] = {}


def remember_source(module: str) -> None:
    """Read a module and all it imports now, since an upgrade may replace them before a kernel is called."""
    file = getattr(sys.modules.get(module), "__file__", None)
    if file is None or module in _sources:
        return
    with open(file, "rb") as opened:
        source = opened.read()
    imported = [
        name
        for package, names in _OWN_IMPORT.findall(source)
        for name in map(
            bytes.decode, (package, *(package + b"." + each for each in re.findall(rb"\w+", names)))
        )
        if name in sys.modules
    ]
    _sources[module] = source, imported
    for name in imported:
        remember_source(name)


@functools.cache
def cache_folder(module: str, *compiler: str) -> Path | None:
    """Name the folder after these modules and all they import: numba misses an edit in another file."""
    import hashlib
    import shutil

    root = cache_root()
    if root is None:
        return None
    sources: dict[str, bytes] = {}
    waiting = [module, *compiler]
    while waiting:
        if (name := waiting.pop()) in _sources and name not in sources:
            sources[name], imported = _sources[name]
            waiting += imported
    digest = hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()
    folder = root / module / digest[:16]
    if not folder.exists():
        with contextlib.suppress(OSError):
            for old in folder.parent.iterdir():
                if old.stat().st_mtime < time.time() - _KEEP_OLD_BUILDS_SECONDS:
                    shutil.rmtree(old)
    return folder


@functools.cache
def cache_root() -> Path | None:
    import tempfile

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
