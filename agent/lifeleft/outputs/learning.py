"""What a monitor has learnt, for /api/status."""

from typing import Any

from lifeleft import phrases
from lifeleft.engine.spec import MonitorSpec
from lifeleft.outputs.statistics import AgentStatistics
from lifeleft.store.learning import LearningState, model_name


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
