"""`lifeleft check`."""

from typing import TYPE_CHECKING, Annotated

import typer

from lifeleft import phrases
from lifeleft.cli.options import DEFAULT_CONFIG, ConfigFile

if TYPE_CHECKING:
    from lifeleft.config.monitor import Monitor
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

    settings, subscriptions, specs = check_config(config, compile_kernels)
    print(f"The config is valid. It reads {', '.join(subscriptions)} from {settings.mqtt.url}.")
    for spec in specs:
        print(*_describe(spec), sep="\n")
    if settings.cluster:
        print(
            "note: a cluster keeps no history, so there late readings are rejected, `lifeleft backfill` does "
            "not work, and no forecast is rebuilt from earlier readings"
        )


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
    lines += _about_alerts(monitor)
    lines.append(f"  {_about_stops(spec)}")
    if not monitor.age and monitor.model and not model.age_unit:
        lines.append(
            f'  note: the model\'s ages ("{model.age_column}") are taken to be {monitor.age_unit}; '
            "if not, set age or age_unit"
        )
    return lines


def _about_alerts(monitor: "Monitor") -> list[str]:
    from lifeleft.config.monitor import BUILT_IN_ALERTS

    taken = [rule.name for rule in monitor.alerts if rule.name in BUILT_IN_ALERTS]
    lines = [
        f'  warning: the rule "{name}" has the name of a built-in alert, and takes its place; '
        "rename the rule to get both"
        for name in taken
    ]
    if off := [name for name in BUILT_IN_ALERTS if name not in (*monitor.built_in_alerts, *taken)]:
        lines.append(f"  note: built_in_alerts leaves off {', '.join(off)}")
    return lines


def _about_stops(spec: "MonitorSpec") -> str:
    if spec.config.when:
        return "stops are not detected, since `when` says when it runs"
    if not spec.config.detect_stops:
        return "stops are not detected, since detect_stops is off"
    if not spec.model.rising:
        return "stops are detected only if the signal rises at rest; if it falls past the limit, set `when`"
    return "stops are detected, and readings at rest are left out"
