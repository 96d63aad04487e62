"""Calls every kernel that the agent needs, so that they can be compiled together before it starts."""

from collections.abc import Sequence

from lifeleft.config.schema import Config
from lifeleft.engine.engine import compile_for_agent
from lifeleft.engine.spec import MonitorSpec
from lifeleft.monitors import decoder_for
from lifeleft.mqtt.messages import Messages
from lifeleft.mqtt.packets import best_client
from lifeleft.sources.scanning.scanner import Scanner


def load_kernels(config: Config, specs: Sequence[MonitorSpec]) -> None:
    compile_for_agent(specs)
    best_client()
    Messages().fingerprints()
    if (decoder := decoder_for(config, specs)).can_be_scanned:
        Scanner(decoder, specs[0].fields, ())
