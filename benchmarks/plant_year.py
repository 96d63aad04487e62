"""A disturbed plant against its clean twin, through the engine. Prints the tables of docs/plant-year.md."""

import argparse
import dataclasses
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from benchmarks.measure import Row
from benchmarks.plant_queue import queue_times
from benchmarks.plant_rebuild import FITTED_KIND, rebuild_deviations
from benchmarks.plant_run import Outcome, run_plant
from benchmarks.plant_scores import Causes, Scores, score
from lifeleft_sim.machines import DAY, YEAR
from lifeleft_sim.plant_year import DISTURBANCES, PlantYear, simulate_plant

_MACHINES, _REBUILT_MACHINES, _QUEUED_MACHINES = 200, 40, 1000
_PARTS = ("year", "rebuild", "each", "loss", "queue")


def year_rows(scores: Scores) -> Iterator[Row]:
    failures, missed = scores.failures, len(scores.missed)
    yield Row(
        "Failures with neither the rule, `limit-passed` nor `readings-rejected` firing",
        f"{missed} of {len(failures)}",
        f"clean twin: {sum(not each.alerted_in_twin for each in failures)}",
        target="0",
    )
    yield Row(
        "Failures that the twin warns of, and this run with 80% of its notice",
        f"{scores.notice_share:.1%} of {len(scores.warned_in_twin)}",
        target="97%, aim all",
    )
    yield Row(
        "Median life within 15% of the twin's, while both are `degrading`",
        f"{scores.agreeing_share:.1%} of {len(scores.forecasts):,}",
        target="90%, aim 98%",
    )
    yield Row(
        "Alerts that the twin does not raise, for each machine and year",
        f"{scores.extra_rate:.2f} ({len(scores.extra_alerts)} alerts)",
        target="0.2, aim 0.02",
    )
    others = len(scores.other_extra_alerts)
    yield Row(
        "The same, without those that correctly tell of a shutdown or an unreported repair",
        f"{others / scores.machine_years:.2f} ({others} alerts)",
    )


def rebuild_rows(machines: int, seed: int, details: bool = False) -> Iterator[Row]:
    for kind in ("trend", FITTED_KIND):
        for change, found in rebuild_deviations(machines, seed, fitted=kind == FITTED_KIND).items():
            median, high, worst = np.quantile(list(found.values()), [0.5, 0.9, 1.0], method="higher")
            yield Row(
                f"Change of median life by {change} after two years, `{kind}`, {len(found)} machines",
                f"median {median:.1%}, 90th percentile {high:.1%}, worst {worst:.1%}",
                ", ".join(f"{name} {each:.0%}" for name, each in found.items() if details and each > 0.1),
                target="10%, aim 2%",
            )


def queue_rows(machines: int) -> Iterator[Row]:
    times = queue_times(machines)
    yield Row(f"CPU time until the worn tenth of {machines:,} devices is rebuilt", f"{times.worn:.1f} s")
    yield Row("Until all are", f"{times.every:.1f} s")
    yield Row("The longest pause of live readings", f"{times.longest_portion:.2f} s")


def rows(_repeats: int) -> Iterator[Row]:
    """For `python -m benchmarks`. It is seeded, so a repeat would give the same."""
    plant = simulate_plant(_MACHINES)
    yield from year_rows(
        score(plant, run_plant(plant), run_plant(simulate_plant(_MACHINES, disturbances=())))
    )
    yield from rebuild_rows(_REBUILT_MACHINES, 0)


def with_running_readings(twin: PlantYear, plant: PlantYear) -> PlantYear:
    """The twin with only the readings that reached the agent from the running machines of `plant`."""
    heard = np.zeros((len(plant.machines), plant.hours), np.bool_)
    readings = plant.messages[~plant.messages["replaced"]]
    heard[readings["machine"], readings["hour"]] = True
    numbers = {machine.name: number for number, machine in enumerate(plant.machines)}
    for fault in plant.faults:
        if fault.disturbance in plant.machines[0].rests:
            heard[numbers[fault.machine], fault.start : fault.end] = False
    messages = twin.messages
    kept = messages["replaced"] | heard[messages["machine"], messages["hour"]]
    return dataclasses.replace(twin, messages=messages[kept])


def with_rare_losses(twin: PlantYear) -> PlantYear:
    """One reading in a thousand is lost. What that changes is the filter's own sensitivity."""
    lost = (np.random.default_rng(0).random(len(twin.messages)) < 0.001) & ~twin.messages["replaced"]
    return dataclasses.replace(twin, messages=twin.messages[~lost])


def _table(heading: Iterable[str], lines: Iterable[Iterable[object]]) -> None:
    heading = list(heading)
    print("\n|", " | ".join(heading), "|\n" + "|---" * len(heading) + "|")
    for line in lines:
        print("|", " | ".join(map(str, line)), "|", flush=True)


def _measures(found: Iterable[Row]) -> None:
    lines = ((row.measure, "; ".join(filter(None, (row.ours, row.peer))), row.target) for row in found)
    _table(("Measure", "lifeleft", "Target"), lines)


def _breakdown(plant: PlantYear, scores: Scores) -> None:
    counts = Counter((alert.name, alert.cause) for alert in scores.extra_alerts)
    _table(("Extra alert", "Nearest disturbance", "Number"), ((*key, n) for key, n in counts.most_common()))
    causes, everything, apart = Causes(plant), Counter(), Counter()
    for forecast in scores.forecasts:
        cause = causes.of(forecast.machine, forecast.hour).partition(":")[0]
        everything[cause] += 1
        apart[cause] += not forecast.agrees
    _table(
        ("Nearest disturbance", "Forecasts", "Over 15% from the twin's"),
        ((cause, everything[cause], count) for cause, count in apart.most_common()),
    )


def _details(scores: Scores, run: Outcome) -> None:
    print("\nRejected:", dict(run.rejected))
    for failure in scores.failures:
        if not failure.alerted or (failure.twin_notice is not None and not failure.kept_notice):
            print(failure)
    for alert in sorted(scores.other_extra_alerts):
        print(*alert, sep=" | ")
    apart = Counter(forecast.machine for forecast in scores.forecasts if not forecast.agrees)
    print("Forecasts over 15% from the twin's:", dict(apart.most_common(20)))


def _trace(plant: PlantYear, batch_hours: int, name: str) -> None:
    """Machines do not affect each other, so this one is run alone."""
    number = [machine.name for machine in plant.machines].index(name)
    print(*plant.machines[number].parts, sep="\n")
    for fault in plant.faults:
        if fault.machine in (name, None) and fault.disturbance not in ("shifts", "weekends"):
            print(fault)
    alone = dataclasses.replace(plant, messages=plant.messages[plant.messages["machine"] == number])
    for (_, alert), episodes in run_plant(alone, batch_hours, name).alerts.items():
        for episode in episodes:
            print(f"{alert} from hour {episode.start} to {episode.end}: {episode.summary}")


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.plant_year", description=__doc__)
    add = parser.add_argument
    add(
        "parts",
        nargs="*",
        metavar="PART",
        help="year and rebuild by default; each: one disturbance at a time; loss: only a few readings lost; "
        "queue: the time that rebuilds take",
    )
    add(
        "--machines",
        type=int,
        help=f"default: {_MACHINES}; {_REBUILT_MACHINES} for rebuild, {_QUEUED_MACHINES} for queue",
    )
    add("--days", type=int, default=YEAR // DAY)
    add("--batch-hours", type=int, default=1, help="more is quicker, and times the alerts less exactly")
    add("--seed", type=int, default=0)
    add("--only", nargs="*", choices=DISTURBANCES, default=DISTURBANCES, help="the disturbances that are on")
    add("--same-readings", action="store_true", help="give the twin only the running readings that arrived")
    add("--details", action="store_true", help="list the misses and the incorrect alerts")
    add("--trace", metavar="MACHINE", help="print one machine's faults, estimates and alerts, and no scores")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(_PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    return options


def main() -> None:
    options = _options()
    parts = options.parts or _PARTS[:2]

    def simulate(disturbances: Iterable[str]) -> PlantYear:
        return simulate_plant(
            options.machines or _MACHINES, options.days * DAY, options.seed, tuple(disturbances)
        )

    if options.trace:
        _trace(simulate(options.only), options.batch_hours, options.trace)
        return
    twins: dict[int, Outcome] = {}

    def compare(plant: PlantYear) -> Scores:
        twin = with_running_readings(simulate(()), plant) if options.same_readings else simulate(())
        if (key := hash(twin.messages.tobytes())) not in twins:
            twins[key] = run_plant(twin, options.batch_hours)
        scores = score(plant, run := run_plant(plant, options.batch_hours), twins[key])
        if options.details:
            _details(scores, run)
        return scores

    if "year" in parts:
        scores = compare(plant := simulate(options.only))
        _measures(year_rows(scores))
        _breakdown(plant, scores)
    if "each" in parts:
        _table(
            (
                "Disturbance",
                "Failures missed",
                "80% of the notice",
                "Within 15%",
                "Extra alerts",
                "Without correct ones",
            ),
            ((name, *(row.ours for row in year_rows(compare(simulate([name]))))) for name in options.only),
        )
    if "loss" in parts:
        _measures(year_rows(compare(with_rare_losses(simulate(())))))
    if "rebuild" in parts:
        _measures(rebuild_rows(options.machines or _REBUILT_MACHINES, options.seed, options.details))
    if "queue" in parts:
        _measures(queue_rows(options.machines or _QUEUED_MACHINES))


if __name__ == "__main__":
    main()
