"""`lifeleft check`."""

from typing import TYPE_CHECKING, Annotated

import typer

from lifeleft import phrases
from lifeleft.cli.options import DEFAULT_CONFIG, ConfigFile

if TYPE_CHECKING:
    from lifeleft.engine.spec import MonitorSpec


def command(
    config: ConfigFile = DEFAULT_CONFIG,
    compile_kernels: Annotated[
        bool,
        typer.Option(
            "--compile", help="Also compile the filters into the cache, so that `run` starts at once."
        ),
    ] = False,
) -> None:
    """Validate the config, its model files, secrets and certificates, without connecting."""
    from lifeleft.api.check import check_config

    url, subscriptions, specs = check_config(config, compile_kernels)
    print(f"The config is valid. It reads {', '.join(subscriptions)} from {url}.")
    for spec in specs:
        print(*_describe(spec), sep="\n")


def _describe(spec: "MonitorSpec") -> list[str]:
    monitor, model = spec.config, spec.model
    limit = "" if model.limit is None else f", fails {'above' if model.rising else 'below'} {model.limit:g}"
    age = f'"{monitor.age}"' if monitor.age else "time in service"
    lines = [
        f'monitor "{monitor.name}": {model.kind} on {", ".join(model.signals)}{limit}; age is {age}, '
        f"in {monitor.age_unit}" + (f", when {monitor.when}" if monitor.when else "")
    ]
    lines += [
        f'  alert "{rule.name}" ({rule.severity}): a chance of {rule.probability * 100:g}% to fail within '
        + phrases.span(*rule.within, monitor.age_unit)
        for rule in monitor.alerts
    ]
    if not monitor.alerts:
        lines.append("  no [[monitor.alert]], so nothing will warn before the limit is passed")
    if not monitor.age and monitor.model and not model.age_unit:
        lines.append(
            f'  note: the model\'s ages ("{model.age_column}") are taken to be {monitor.age_unit}; '
            "if not, set age or age_unit"
        )
    return lines
