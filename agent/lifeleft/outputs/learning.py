"""What a monitor has learnt, for /api/status, and in sentences for the log, the page and the terminal."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

from lifeleft import phrases
from lifeleft.engine.spec import MonitorSpec
from lifeleft.outputs.statistics import AgentStatistics
from lifeleft.store.learning import FEWEST_FAILURES, LearningState, model_name


def learning_document(spec: MonitorSpec, state: LearningState, statistics: AgentStatistics) -> dict[str, Any]:
    name, learnt = spec.config.name, state.in_force
    return {
        "model": model_name(spec, learnt),
        "adopted": learnt and phrases.iso_time(learnt.time // 1),
        "fitting": statistics.fitting == name,
        "problem": statistics.learning_problems.get(name),
        "decisions": [
            each._asdict() | {"time": phrases.iso_time(each.time // 1)} for each in reversed(state.decisions)
        ],
    }


def learning_findings(learning: Mapping[str, Any], now: float) -> Iterator[tuple[str, str]]:
    """A heading and a sentence for the model in force, the latest decision, and the latest change."""
    busy = " It is looking at the failures now." * learning["fitting"]
    waiting = f" A new one takes {FEWEST_FAILURES} failures." * (not learning["decisions"])
    yield "Learning", f"In force is {learning['model']}.{busy or waiting}"
    if learning["problem"]:
        yield "Cannot learn", learning["problem"]
    latest = learning["decisions"][:1]
    earlier = [each for each in learning["decisions"] if each["action"] != "kept"][:1]
    for heading, decision in zip(
        ("Last decision", "Last change"), latest + earlier * (earlier != latest), strict=False
    ):
        when = decision["time"] and phrases.date(datetime.fromisoformat(decision["time"]).timestamp(), now)
        yield heading, f"{when or 'Earlier'}. {decision['summary']}"
