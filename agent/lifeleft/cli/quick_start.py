"""Settings of the interpreter that shorten the start and the exit of every command."""

import atexit
import gc
import importlib
import sys
from types import ModuleType

_PLUGIN_LOADER = "pydantic.plugin._loader"


def tune_for_start() -> None:
    # Imports make many objects and little garbage, and none of them needs collecting at the exit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    sys.modules.setdefault(_PLUGIN_LOADER, _NoPlugins(_PLUGIN_LOADER))


class _NoPlugins(ModuleType):
    """pydantic imports importlib.metadata to look for its own plug-ins, even if told to use none."""

    get_plugins = tuple

    def __getattr__(self, name: str) -> object:
        """Another version of pydantic may need more, and then gets the real module."""
        if name.startswith("__"):
            raise AttributeError(name)
        sys.modules.pop(_PLUGIN_LOADER, None)
        return getattr(importlib.import_module(_PLUGIN_LOADER), name)
