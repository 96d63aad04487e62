"""The agents' own health."""

from grafana_foundation_sdk.builders import dashboard

from .parts import board, chart, choice, listing, settings

_OWN = 'instance=~"$gateway"'
_JOB = f'job="lifeleft", {_OWN}'
_GATEWAY = "{{instance}}"
_YES_OR_NO = {
    "mappings": [
        {
            "type": "value",
            "options": {"0": {"text": "no", "color": "red"}, "1": {"text": "yes", "color": "green"}},
        }
    ],
    "custom.cellOptions": {"type": "color-text"},
}
_CHECKS = {
    "Answers": f"up{{{_JOB}}}",
    "Ready": f"lifeleft_ready{{{_OWN}}}",
    "Connected": f"lifeleft_connected{{{_OWN}}}",
    "Config accepted": f"lifeleft_config_reload_successful{{{_OWN}}}",
}


def _rate(counter: str, labels: str = _OWN) -> str:
    return f"rate({counter}{{{labels}}}[$__rate_interval])"


def _slowest(what: str) -> dict[str, str]:
    buckets = _rate(f"lifeleft_{what}_duration_seconds_bucket")
    return {_GATEWAY: f"histogram_quantile(0.99, sum by (instance, le) ({buckets}))"}


def agent() -> dashboard.Dashboard:
    values = _CHECKS | {
        "Devices": f"lifeleft_devices{{{_OWN}}}",
        "Without series": f"lifeleft_unlisted_devices{{{_OWN}}}",
        "Uptime": f"time() - process_start_time_seconds{{{_JOB}}}",
    }
    queries = {name: f"sum by (instance) ({query})" for name, query in values.items()}
    queries["version"] = f"max by (instance, version) (lifeleft_build_info{{{_OWN}}})"
    columns = {"instance": "Gateway", "version": "Version"} | {f"Value #{name}": name for name in values}
    gateways = listing("Gateways", queries, columns, 7).override_by_name("Uptime", settings({"unit": "s"}))
    for name in _CHECKS:
        gateways.override_by_name(name, settings(_YES_OR_NO))

    made = board("agent", "6h", choice("gateway", 'up{job="lifeleft"}', "instance", many=True)).with_panel(
        gateways
    )
    for title, unit, series in (
        ("Messages a second", "short", {_GATEWAY: _rate("lifeleft_messages_total")}),
        ("Readings a second", "short", {"{{instance}} {{monitor}}": _rate("lifeleft_readings_total")}),
        (
            "Rejections a second",
            "short",
            {"{{instance}} {{reason}}": _rate("lifeleft_rejected_total") + " > 0"},
        ),
        ("Lag behind the sensors' clocks", "s", {_GATEWAY: f"lifeleft_lag_seconds{{{_OWN}}}"}),
        ("Batch time, 99th percentile", "s", _slowest("batch")),
        ("Commit time, 99th percentile", "s", _slowest("commit")),
        ("Alerts waiting for the broker", "short", {_GATEWAY: f"lifeleft_outbox_messages{{{_OWN}}}"}),
        ("Processor, of one core", "percentunit", {_GATEWAY: _rate("process_cpu_seconds_total", _JOB)}),
        ("Memory", "bytes", {_GATEWAY: f"process_resident_memory_bytes{{{_JOB}}}"}),
    ):
        made.with_panel(chart(title, series, unit, width=8).axis_soft_min(0))
    return made
