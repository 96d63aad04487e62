"""Which extra of the package installs each optional dependency."""

_EXTRA_OF = {
    "scipy": "fit",
    "matplotlib": "fit",
    "openpyxl": "fit",
    "pyarrow": "fit",
    "apprise": "notify",
    "google": "sparkplug",
    "quixstreams": "cluster",
    "confluent_kafka": "cluster",
}


def missing_extra(error: Exception) -> str | None:
    """What to install, if that is the cause of the error."""
    extra = _EXTRA_OF.get((error.name or "").partition(".")[0]) if isinstance(error, ImportError) else None
    return extra and f"this needs the {extra} extra; install it with: pip install 'lifeleft[{extra}]'"
