"""Remaining useful life (RUL) from sensor readings, with prediction intervals.

The public names are those in `__all__`, and those of `lifeleft.kinds`. Every other module is internal.
"""

# Each name is imported at its first use, so that `import lifeleft` and the agent load none of this.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from lifeleft.kinds import check_kind
    from lifeleft.python.errors import LifeleftError, LifeleftWarning
    from lifeleft.python.evaluation import Evaluation, evaluate
    from lifeleft.python.model import Model, fit, from_limit, load
    from lifeleft.python.stream import Estimate, Stream

__all__ = [
    "Estimate",
    "Evaluation",
    "LifeleftError",
    "LifeleftWarning",
    "Model",
    "Stream",
    "check_kind",
    "evaluate",
    "fit",
    "from_limit",
    "load",
]
_MODULES = {
    "kinds": ("check_kind",),
    "python.errors": ("LifeleftError", "LifeleftWarning"),
    "python.evaluation": ("Evaluation", "evaluate"),
    "python.model": ("Model", "fit", "from_limit", "load"),
    "python.stream": ("Estimate", "Stream"),
}

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> object:
        from importlib import import_module

        for module, names in _MODULES.items():
            if name in names:
                return globals().setdefault(name, getattr(import_module(f"lifeleft.{module}"), name))
        if name == "__version__":
            return import_module("importlib.metadata").version("lifeleft")
        raise AttributeError(f"module 'lifeleft' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]

else:
    __version__: str
