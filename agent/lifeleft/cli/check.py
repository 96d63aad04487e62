"""`lifeleft check`."""

import os
from typing import TYPE_CHECKING, Annotated

import typer

from lifeleft import phrases
from lifeleft.cli.options import DEFAULT_CONFIG, ConfigFile
from lifeleft.constants import FEWEST_FAILURES
from lifeleft.errors import InputError
from lifeleft_filters.core.phrases import counted
from lifeleft_filters.kinds.registry import kind_named, kind_to_learn

if TYPE_CHECKING:
    from lifeleft.asset_list import AssetList
    from lifeleft.config.monitor import Monitor
    from lifeleft.config.schema import Config
    from lifeleft.config.waveform import Waveform
    from lifeleft.engine.spec import MonitorSpec

_HOTTEST_USUAL, _MOST_EV = 273.0, 5.0  # beyond these, the user may have meant kelvin or kJ/mol


def command(
    config: ConfigFile = DEFAULT_CONFIG,
    compile_kernels: Annotated[
        bool,
        typer.Option(
            "--compile", help="Also compile the filters into the cache, so that `run` starts at once."
        ),
    ] = False,
    connect: Annotated[
        bool,
        typer.Option(
            "--connect", help="Also try the broker: the login, permissions, limits, and the sources' topics."
        ),
    ] = False,
    seconds: Annotated[
        float, typer.Option(min=0, max=86400, help="With --connect: the longest to listen to the sources.")
    ] = 10.0,
) -> None:
    """Validate the config, its model files, secrets and certificates. It connects only if asked to."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or numpy starts threads that nothing here uses
    from lifeleft.api.check import check_config
    from lifeleft.sources import unmatched

    settings, subscriptions, specs = check_config(config, compile_kernels)
    print(f"The config is valid. It reads {', '.join(subscriptions)} from {settings.mqtt.url}.")
    for source in settings.sources:
        if source.waveform:
            print(*_about_waveform(source.topic, source.waveform), sep="\n")
    for warning in unmatched.about_sources(settings.sources):
        print(f"warning: {warning}")
    for spec in specs:
        print(*_describe(spec), *_about_learning(spec, settings), sep="\n")
        for warning in unmatched.about_monitor(
            spec.config, spec.model.signals, spec.fields, settings.sources
        ):
            print(f"  warning: {warning}")
    if not (settings.http.hosts or settings.http.token or settings.http.token_file):
        print(
            "warning: [http] has neither hosts nor a token, so a web page could read the devices' state "
            'by DNS rebinding; set hosts = ["localhost", "127.0.0.1"], and add any other name in use'
        )
    for line in (
        *_about_plant(settings, specs[0].assets),
        *_about_brokers(settings),
        *_about_cluster(settings, specs),
    ):
        print(line)
    if connect:
        _try_brokers(settings, specs, seconds)


def _try_brokers(settings: "Config", specs: list["MonitorSpec"], seconds: float) -> None:
    from lifeleft.api.check_broker import check_brokers

    errors = 0
    for level, text in check_brokers(settings, specs, seconds):
        print(f"  {level}: " * bool(level) + phrases.printable(text), flush=True)
        errors += level == "error"
    if errors:
        raise InputError("the config is valid, but it does not work with the broker; see the errors above")


def _about_plant(settings: "Config", assets: "AssetList") -> list[str]:
    lines = [f"The asset list has {counted(len(assets.index), 'asset')}."] if settings.assets else []
    lines += [f"  note: {phrases.printable(note)}" for note in assets.notes]
    if settings.notify:
        lines.append(f"It notifies {counted(len(settings.notify), 'URL')}; try that with `lifeleft notify`.")
    known = {group.casefold() for group in assets.groups}
    for group in (group for each in settings.notify for group in each.groups or ()):
        if group.casefold() not in known:
            lines.append(f'  warning: no asset is in the group "{group}"')
    if settings.notify and all(each.groups for each in settings.notify):
        lines.append("  warning: each [[notify]] has groups, so an alert of any other device reaches nobody")
    return lines


def _about_brokers(settings: "Config") -> list[str]:
    mqtt = settings.mqtt
    lines = [f"It publishes to {mqtt.output.url}, and reads events there."] if mqtt.output else []
    if not mqtt.output and any(source.preset == "things-stack" for source in settings.sources):
        lines.append(
            "warning: the broker of The Things Stack allows no topics but its own; unless this is "
            "another broker, name one for the alerts and estimates in [mqtt.output]"
        )
    if not mqtt.output_broker.retain:
        lines.append("note: with retain = false, a program that subscribes later does not see a firing alert")
    if not mqtt.output_broker.confirm_delivery:
        lines.append("note: with confirm_delivery = false, an alert that is dropped silently counts as sent")
    return lines


def _about_cluster(settings: "Config", specs: list["MonitorSpec"]) -> list[str]:
    if not settings.cluster:
        return []
    mqtt, sources = settings.mqtt, settings.sources
    lacks = {
        "no page draws waveforms or their spectra; their indicators and alerts work": any(
            source.waveform for source in sources
        ),
        "what a Sparkplug node sends from its store after newer data is rejected as late": any(
            source.format == "sparkplug" for source in sources
        ),
        "there is no /api/derate, so `lifeleft derate` does not work": any(
            spec.model.stress_fields for spec in specs
        ),
        "no alert is sent to [[notify]], only the bridge's own failure": bool(settings.notify),
        "aliases and installation dates hold only for later readings": bool(settings.assets),
        "each member needs the same version of every plug-in, and a new one starts each forecast again": any(
            kind_named(spec.model.kind).origin for spec in specs
        ),
        "limits.finished_lives has no effect": "finished_lives" in settings.limits.model_fields_set,
        "a removed rule's entities stay in Home Assistant": mqtt.home_assistant,
        "home_assistant needs the bridge's client_id in [mqtt], or no worker starts": (
            mqtt.home_assistant and not mqtt.client_id
        ),
    }
    return [
        "note: a cluster keeps no history, so there late readings are rejected, `lifeleft backfill` does "
        "not work, no forecast is rebuilt from earlier readings, and there is no track record, status "
        "page, export, backup, plan or acknowledging",
        *(f"warning: in a cluster, {lack}" for lack, asked_for in lacks.items() if asked_for),
    ]


def _about_waveform(topic: str, waveform: "Waveform") -> list[str]:
    from lifeleft_filters.vibration.diagnosis import LEAST_BANDWIDTH
    from lifeleft_filters.vibration.units import find_unit

    unit = (
        waveform.unit if find_unit(waveform.unit) else f'the unit that a message gives at "{waveform.unit}"'
    )
    lines = [f"source {topic}: waveforms in {unit}" + ", in chunks" * bool(waveform.chunks)]
    if waveform.bearing is None:
        lines.append("  note: without bearing and rpm, here or in the asset list, no fault is named")
    elif isinstance(waveform.rate, float) and waveform.rate < 2 * LEAST_BANDWIDTH:
        lines.append(
            f"  warning: below {2 * LEAST_BANDWIDTH:,.0f} samples a second, most bearing faults are missed"
        )
    if "int" in (waveform.encoding or "") and waveform.scale is None and waveform.range is None:
        lines.append(f"  warning: without scale or range, one count is taken as 1 {waveform.unit}")
    return lines


def _describe(spec: "MonitorSpec") -> list[str]:
    monitor, model = spec.config, spec.model
    limit = "" if model.limit is None else f", fails {'above' if model.rising else 'below'} {model.limit:g}"
    limit += f" {monitor.signal_unit}" * bool(limit and monitor.signal_unit)
    limit += f" (zone D of ISO 20816-3, {monitor.iso})" * bool(monitor.iso)
    age = f'"{monitor.age}"' if monitor.age else "time in service"
    lines = [
        f'monitor "{monitor.name}": {model.kind} on {", ".join(model.signals)}{limit}; age is {age}, '
        f"in {monitor.age_unit}" + (f", when {monitor.when}" if monitor.when else "")
    ]
    if origin := kind_named(model.kind).origin:
        lines.append(f'  kind "{model.kind}" is {origin}')
    lines += [
        f'  alert "{rule.name}" ({rule.severity}): a chance of {rule.probability * 100:g}% to fail within '
        + phrases.span(*rule.within, monitor.age_unit)
        for rule in monitor.alerts
    ]
    if not monitor.alerts:
        lines.append("  no [[monitor.alert]], so nothing will warn before the limit is passed")
    lines += _about_stress(spec) + _about_alerts(monitor)
    lines.append(f"  {_about_stops(spec)}")
    if not monitor.age and monitor.model and not model.age_unit:
        lines.append(
            f'  note: the model\'s ages ("{model.age_column}") are taken to be {monitor.age_unit}; '
            "if not, set age or age_unit"
        )
    return lines


def _about_stress(spec: "MonitorSpec") -> list[str]:
    from lifeleft_filters.stressed_model import stresses_of

    lines, stresses = [], stresses_of(spec.model)
    for each in stresses:
        higher = each.reference + 10 if each.law == "arrhenius" else 1.1 * each.reference or 1.0
        lines.append(
            f'  stress "{each.field}" ({each.law}): wear at {higher:g} is '
            f"{each.factor(higher)[0]:.3g} times as fast as at {each.reference:g}"
        )
        if each.law == "arrhenius" and (
            each.reference > _HOTTEST_USUAL or not 0 < each.coefficient < _MOST_EV
        ):
            lines.append("  warning: the Arrhenius law takes degrees Celsius, and eV, often 0.3 to 1.5")
    for name, plan in spec.plans.items():
        beyond = (
            each.beyond_range(each.z(column)).any()
            for each, column in zip(stresses, plan.values.T, strict=True)
        )
        lines.append(
            f'  scenario "{name}"'
            + ": warning: outside the range in which the law is known to hold" * any(beyond)
        )
    return lines


def _about_learning(spec: "MonitorSpec", settings: "Config") -> list[str]:
    monitor, kind = spec.config, spec.model.kind
    if not monitor.learn:
        return []
    from lifeleft.learning.job import NEEDS_EXTRA

    if settings.cluster:
        return ["  warning: learn does not work in a cluster, whose workers keep the config's model"]
    lines = [
        f"  it learns from its own lives, and may adopt a better model from {FEWEST_FAILURES} failures on"
    ]
    try:
        import scipy  # noqa: F401
    except ImportError:
        lines = [f"  warning: {NEEDS_EXTRA}"]
    if kind_to_learn(kind) == kind:
        lines.append(f'  note: it fits only kind "{kind}" again, and tries no built-in kind')
    elif kind_named(kind).origin:
        lines.append(f'  note: kind "{kind}" has no fit, so a learnt model would be of a built-in kind')
    if monitor.forget_after:
        lines.append("  note: forget_after also erases the lives that it would learn from")
    if settings.limits.finished_lives < FEWEST_FAILURES:
        lines.append(
            f"  warning: limits.finished_lives keeps fewer than the {FEWEST_FAILURES} that learning needs"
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
