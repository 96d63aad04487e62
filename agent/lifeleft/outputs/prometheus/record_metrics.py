"""The metrics of the track record. They are gauges, since a late report or `forget` can lower them."""

from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client.core import GaugeMetricFamily, Metric

Records = Mapping[str, Mapping[str, Any]]
"""Each monitor's track record, as in /api/status."""


def record_metrics(records: Records) -> Iterator[Metric]:
    def family(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"lifeleft_track_record_{name}", meaning, labels=["monitor", *labels])

    lives = family("lives", "Finished lives, by whether an alert came before the failure.", "outcome")
    forecasts = family("forecasts", "Forecasts before failures, by whether the interval held.", "outcome")
    alerts = family("alerts", "Past alerts of each rule, by what followed.", "alert", "outcome")
    seconds = family("notice_seconds", "Time in service from an alert to the failure.", "statistic")
    usage = family("notice_usage", "Use from an alert to the failure.", "statistic", "unit")
    for monitor, record in records.items():
        for metric, counts in ((lives, record["lives"]), (forecasts, record["forecasts"])):
            for outcome, count in counts.items():
                metric.add_metric([monitor, outcome], count)
        for name, counts in record["alerts"].items():
            for outcome, count in counts.items():
                alerts.add_metric([monitor, name, outcome], count)
        for statistic, notice in (record["notice"] or {}).items():
            if record["unit_seconds"]:
                seconds.add_metric([monitor, statistic], notice * record["unit_seconds"])
            else:
                usage.add_metric([monitor, statistic, record["age_unit"]], notice)
    yield from (lives, forecasts, alerts, seconds, usage)
