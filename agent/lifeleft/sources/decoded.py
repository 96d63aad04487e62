"""What decoding gives."""

from dataclasses import dataclass, field

from lifeleft.config.source import Reading
from lifeleft.rejections import Rejection


@dataclass
class Decoded:
    """What any number of messages gave, in order of arrival."""

    readings: list[Reading] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    future_times: dict[int, float] = field(default_factory=dict)  # by index, of readings given no time
    deaths: list[str] = field(default_factory=list)  # devices that their publisher declared offline
    requests: list[tuple[str, bytes]] = field(default_factory=list)  # topic and payload to publish
