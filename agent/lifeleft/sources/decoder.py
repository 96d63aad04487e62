"""Routes each message to its source's format."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from lifeleft.config.source import Source
from lifeleft.config.topic_pattern import TopicPattern, disjoint
from lifeleft.limits import TOPIC_LENGTH
from lifeleft.names import any_of, clean_name
from lifeleft.rejections import RejectedError, Rejection, shown
from lifeleft.sources.decoded import Decoded
from lifeleft.sources.fast_paths import FastPath, fast_path_for
from lifeleft.sources.fields import Grades
from lifeleft.sources.formats import influx, mapped, opcua, telegraf, value
from lifeleft.sources.formats.senml import SenmlReader
from lifeleft.sources.formats.siemens import SiemensReader
from lifeleft.sources.kept import Kept
from lifeleft.sources.message import Message, Rules, rejection
from lifeleft.sources.routes import RouteCache
from lifeleft.sources.sparkplug.births import Births
from lifeleft.sources.worst import WorstFields

if TYPE_CHECKING:
    from lifeleft.asset_list import AssetList
    from lifeleft.sources.sparkplug.reader import SparkplugReader
    from lifeleft.sources.waveforms.reader import WaveformReader

Reader = Callable[[Message], None]

_READERS: dict[str, Reader] = {
    "json": mapped.read,
    "value": value.read,
    "influx": influx.read,
    "opcua": opcua.read,
}
_ROUTE_BYTES = 100  # a tuple and its slot in the cache, apart from the texts


@dataclass(frozen=True, slots=True)
class _Entry:
    pattern: TopicPattern
    ignores: Callable[[str], object]
    rules: Rules
    read: Reader
    fast_path: FastPath | None


_Route = tuple[_Entry, str | None, str]
"""With the device and the field that the topic names."""


def _before_device(pattern: str, topic: str) -> str:
    """The topic's levels before its device, if a wildcard among them could hide a part of its name."""
    levels = pattern.partition("{device")[0].split("/")[:-1]
    return "/".join(topic.split("/")[: len(levels)]) if "+" in levels else ""


class Decoder:
    """Each message is read by one source: the first that matches its topic."""

    def __init__(
        self,
        sources: Sequence[Source],
        grades: Grades | None = None,
        patterns: Mapping[str, bool] | None = None,
        assets: "AssetList | None" = None,
    ) -> None:
        """`patterns` are signals that stand for the worst of some fields, with whether wear raises each."""
        self._births, self.kept = Births(), Kept()
        self.waveforms: WaveformReader | None = None
        self.sparkplug: SparkplugReader | None = None
        senml, siemens = SenmlReader(self.kept), SiemensReader(self.kept)
        self._worst = WorstFields(patterns, self.kept) if patterns else None
        self._recalls = [senml.recall, siemens.recall, *([self._worst.recall] if self._worst else [])]
        readers = _READERS | {"senml": senml.read, "siemens": siemens.read}
        if any(source.waveform for source in sources):
            from lifeleft.asset_list import NO_ASSETS
            from lifeleft.sources.waveforms import reader  # it imports numpy

            self.waveforms = reader.WaveformReader(sources, self.kept, assets or NO_ASSETS)
            self._recalls.append(self.waveforms.recall)
        if any(source.format == "sparkplug" for source in sources):
            from lifeleft.sources.sparkplug import reader as sparkplug  # protobuf is an extra

            self.sparkplug = sparkplug.SparkplugReader(self._births, self.waveforms)
            readers["sparkplug"] = self.sparkplug.read
        self.entries: list[_Entry] = []
        for source in sources:
            rules, topics = Rules(source, grades), {source.topic: readers[source.format]}
            if source.preset == "telegraf" and source.format == "json":
                topics = {source.topic: telegraf.read}
            if self.waveforms and source.waveform and source.format == "json":
                from lifeleft.sources.waveforms.payloads import readers_by_topic

                topics = readers_by_topic(self.waveforms, source)
            self.entries += [
                _Entry(TopicPattern(topic), any_of(source.ignore_topics), rules, read, fast_path_for(rules))
                for topic, read in topics.items()
            ]
        # These come last, so that "plant/{device}" leaves "plant/a/data" to "plant/{device}/data".
        self.entries += [
            replace(entry, pattern=wider)
            for entry in self.entries
            if (wider := TopicPattern.widened(entry.pattern.text))
        ]
        self.subscriptions = disjoint(entry.pattern.subscription for entry in self.entries)
        self._routes: RouteCache[_Route] = RouteCache()

    @property
    def can_be_scanned(self) -> bool:
        """Whether `scanning` could take any message."""
        return not self._worst and bool(self.sparkplug or any(entry.fast_path for entry in self.entries))

    def decode(self, topic: str, payload: bytes, received: float, retained: bool, out: Decoded) -> None:
        """Append what the message holds to `out`. Never raises."""
        try:
            route = self._routes.recent.get(topic) or self._route(topic, received, out)
            if route is None:
                return
            entry, device, prefix = route
            fast_path = entry.fast_path
            if fast_path and not retained and (reading := fast_path(device, prefix, payload, received)):
                out.readings.append(reading)
                if self._worst:
                    self._worst.add_to(reading)
                return
            if len(payload) > (limit := entry.rules.source.payload_bytes):
                raise RejectedError("too_large", f"the payload is over {limit:,} bytes")
            if not payload:
                raise RejectedError("no_values", "the payload is empty")
            message = Message(entry.rules, topic, payload, received, retained, device, prefix)
            entry.read(message)
            before = len(out.readings)
            message.finish(out)
            if self._worst:
                for reading in out.readings[before:]:
                    self._worst.add_to(reading)
        except RejectedError as error:
            out.rejections.append(rejection(error, topic, payload))
        except Exception as error:  # one message must not stop the monitoring of every other device
            out.rejections.append(
                rejection(RejectedError("decoder_error", shown(repr(error))), topic, payload)
            )

    def _route(self, topic: str, now: float, out: Decoded) -> _Route | None:
        if route := self._routes.older.pop(topic, None) or self.match(topic, now, out):
            # The device and the field are parts of the topic, so together they are no larger.
            self._routes.keep(topic, route, _ROUTE_BYTES + 2 * sys.getsizeof(topic), now)
        return route

    def match(self, topic: str, now: float, out: Decoded) -> _Route | None:
        """None for a topic that is ignored on purpose."""
        if len(topic) > TOPIC_LENGTH:
            raise RejectedError("too_large", f"the topic is over {TOPIC_LENGTH:,} characters")
        for entry in self.entries:
            if (named := entry.pattern.match(topic)) and not entry.ignores(topic):
                break
        else:
            if any(entry.ignores(topic) for entry in self.entries):
                return None
            known = ", ".join(dict.fromkeys(entry.rules.source.topic for entry in self.entries[:10]))
            raise RejectedError("no_source", f"no source matches {shown(topic)}; the sources are: {known}")
        device = entry.rules.source.device_name if named[0] is None else clean_name(named[0], "device")
        in_topic = named[0] and not entry.rules.source.device
        place = _before_device(entry.pattern.text, topic) if in_topic else ""
        if place and (other := entry.rules.clashes.other_origin(device, place, now)):
            detail = (
                f"device {shown(device)} comes under {shown(other)} and under {shown(place)}; if these are "
                "two machines, write {device} in the topic in place of that +"
            )
            out.rejections.append(Rejection("name_clash", detail, topic))
        return entry, device, named[1]

    @property
    def memory_changed(self) -> bool:
        return self._births.changed

    def memory(self) -> bytes:
        """What must outlive a restart. Clears `memory_changed`."""
        return self._births.dump()

    def recall(self, memory: bytes, kept: Mapping[str, bytes] | None = None) -> None:
        """Load what `memory` and the changes of `kept` gave before a restart."""
        if memory:
            self._births.load(memory)
        self.kept.load(kept or {})
        for recall in self._recalls:
            recall()
        self.kept.drop_untaken()

    def given_up(self, now: float) -> list[Rejection]:
        """The unfinished waveforms that were dropped since the last call."""
        return self.waveforms.assembler.sweep(now) if self.waveforms else []
