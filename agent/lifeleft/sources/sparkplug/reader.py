"""Sparkplug B messages: births, data and deaths, and requests for a rebirth."""

import zlib
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from google.protobuf.message import DecodeError

from lifeleft.names import clean_name
from lifeleft.rejections import RejectedError, shown
from lifeleft.sources.message import Message
from lifeleft.sources.payloads import inflate
from lifeleft.sources.sparkplug.births import Birth, Births
from lifeleft.sources.sparkplug.metrics import ResolvedMetric, fits, value_of, walk
from lifeleft.sources.sparkplug.schema import Metric, Payload
from lifeleft.sources.sparkplug.sequence import Sequence
from lifeleft.sources.times import EARLIEST

if TYPE_CHECKING:
    from lifeleft.sources.waveforms.reader import WaveformReader

_LEVELS_OF = {"NBIRTH": 4, "NDATA": 4, "NDEATH": 4, "DBIRTH": 5, "DDATA": 5, "DDEATH": 5}
_MAX_NODES = 50_000
_REQUESTS_A_SECOND = 10
_BOOLEAN = 11


class SparkplugReader:
    """One serves every Sparkplug source, since they may share a node."""

    def __init__(self, births: Births, waveforms: "WaveformReader | None" = None) -> None:
        self.births, self._waveforms = births, waveforms
        self.sequences: dict[str, Sequence] = {}
        self._second = self._requests_in_second = self._clearings = 0

    @property
    def forgotten(self) -> int:
        """Rises whenever a node is dropped to make room for another."""
        return self._clearings + self.births.evictions

    def read(self, message: Message) -> None:
        message.may_be_empty = True  # commands, and births or changes that hold only text
        levels = message.topic.split("/")
        if levels[1:2] == ["STATE"] or levels[2:3] in (["NCMD"], ["DCMD"]):
            return
        if len(levels) < 4 or _LEVELS_OF.get(levels[2]) != len(levels) or "" in levels:
            raise RejectedError("invalid_payload", "the topic is not spBv1.0/GROUP/TYPE/NODE[/DEVICE]")
        node, device = f"{levels[1]}/{levels[3]}", "".join(levels[4:])
        message.device = device_name(node, device)
        try:
            self._read(
                message, levels[2], node, device, _parse(message.payload, message.source.payload_bytes)
            )
        except DecodeError:
            raise RejectedError("invalid_payload", "the payload is not Sparkplug B protobuf") from None

    def _read(self, message: Message, kind: str, node: str, device: str, payload: Any) -> None:
        birth = self.births.find_alive(node, device)
        if not birth and kind.endswith("DATA") and (birth := self.births.revive(node, device)):
            # A broker keeps a death for an agent that is down, but not the birth that follows at QoS 0.
            advice = "" if message.source.rebirth else "; set rebirth = true in case they have changed"
            message.reject(
                "sequence_gap",
                f"a birth of {shown(message.device)} was missed, so its last known aliases are used{advice}",
            )
            self.sequences.pop(node, None)
        names = birth.names if birth and kind.endswith("DATA") else {}
        metrics = list(walk(message, payload.metrics, names, ResolvedMetric("", payload.timestamp)))
        # Born before this process listened: the aliases may have changed since.
        wants_rebirth = node not in self.sequences and kind.endswith("DATA")
        sequence = self._sequence(node)
        if kind.endswith("DEATH"):
            self._read_death(message, node, device, payload.timestamp, _session(metrics))
        elif kind.endswith("BIRTH"):
            birth = _declare(message, node, device, payload.timestamp, metrics)
            if self.births.add(birth, zlib.crc32(message.payload)) and not device:
                sequence.restart(payload.seq, payload.timestamp)
            _read_values(message, metrics, birth, payload.timestamp, self._waveforms)
        else:
            _read_values(message, metrics, birth, payload.timestamp, self._waveforms)
            wants_rebirth |= birth is None or any(found.name is None for found in metrics)
        counted = payload.HasField("seq") and kind not in ("NBIRTH", "NDEATH") and not message.retained
        if counted and (lost := sequence.count_lost(payload.seq, payload.timestamp, message.received)):
            message.reject("sequence_gap", f"node {shown(node)} sent {lost} message(s) that never arrived")
            wants_rebirth = True
        if wants_rebirth and message.source.rebirth:
            self._request_rebirth(message, node, sequence)

    def _sequence(self, node: str) -> Sequence:
        if node not in self.sequences:
            if len(self.sequences) >= _MAX_NODES:
                self.sequences.clear()
                self._clearings += 1
            self.sequences[node] = Sequence()
        return self.sequences[node]

    def _read_death(self, message: Message, node: str, device: str, sent: int, session: int | None) -> None:
        if birth := self.births.find_alive(node, device):
            # A will is written before its birth, so only bdSeq can pair them. A death written after the
            # birth ends it whatever its bdSeq: some libraries send the next session's on a clean exit.
            other_session = None not in (session, birth.session) and session != birth.session
            if 0 < sent < birth.time if device else other_session and sent < max(birth.time, 1):
                return
        names = {device_name(node, device): None}
        for ended in self.births.mark_dead(node, device):
            names.update(dict.fromkeys(_devices_within(message, ended)))
        message.deaths += names

    def _request_rebirth(self, message: Message, node: str, sequence: Sequence) -> None:
        now = message.received
        if int(now) != self._second:
            self._second, self._requests_in_second = int(now), 0
        too_soon = 0 <= now - sequence.asked_at < message.source.rebirth_every
        if too_soon or self._requests_in_second >= _REQUESTS_A_SECOND:
            return
        sequence.asked_at = now
        self._requests_in_second += 1
        time = int(now * 1000)
        metric = Metric(name=b"Node Control/Rebirth", timestamp=time, datatype=_BOOLEAN, boolean_value=True)
        command = Payload(timestamp=time, metrics=[metric.SerializeToString()])
        message.requests.append((f"spBv1.0/{node.replace('/', '/NCMD/')}", command.SerializeToString()))


def device_name(node: str, device: str) -> str:
    return clean_name(f"{node}/{device}" if device else node, "device")


def _parse(packed: bytes, limit: int) -> Any:
    payload = Payload.FromString(packed)
    return (
        Payload.FromString(inflate(payload.body, limit)) if payload.uuid == b"SPBV1.0_COMPRESSED" else payload
    )


def _session(metrics: list[ResolvedMetric]) -> int | None:
    return next((each.sent for each in metrics if each.name == "bdSeq" and type(each.sent) is int), None)


def _declare(message: Message, node: str, device: str, sent: int, metrics: list[ResolvedMetric]) -> Birth:
    declared = [(each.name, each.alias, each.datatype) for each in metrics if each.name]
    plausible = EARLIEST <= sent / 1000 <= message.received + message.source.clock_tolerance
    return Birth(node, device, sent if plausible else 0, declared, _session(metrics))


def _read_values(
    message: Message,
    metrics: list[ResolvedMetric],
    birth: Birth | None,
    sent: int,
    waveforms: "WaveformReader | None",
) -> None:
    datatypes, config = birth.datatypes if birth else {}, message.source.waveform
    outdated = birth is not None and EARLIEST * 1000 <= sent < birth.aliases_since
    records: list[tuple[int, bool, dict[str, object]]] = []
    for found in metrics:
        changed = (
            birth and birth.assumed and found.by_alias and not fits(found, datatypes.get(found.name or "", 0))
        )
        if changed:
            message.reject_once(
                "no_birth",
                f"alias {found.alias} of {shown(message.device)} has another type than in its last birth",
            )
            continue
        if found.name is None or (outdated and found.by_alias and not found.historical):
            message.reject_once("no_birth", _explain_alias(message, found))
            continue
        if found.kind == "bytes_value" and not (found.sent and config and found.name in config.samples):
            continue
        if not records or records[-1][:2] != (found.time, found.historical) or found.name in records[-1][2]:
            records.append((found.time, found.historical, {}))
        records[-1][2][found.name] = value_of(found, found.datatype or datatypes.get(found.name, 0))
    everything = {name: value for *_, values in records for name, value in values.items()} if config else {}
    for time, historical, values in records:
        # At the time of arrival, history would pass for the present.
        if historical and not time:
            message.reject_once("bad_time", "a historical value has no time of its own, and is rejected")
        elif not historical or message.read_time(time) is not None:
            if waveforms and config:
                _read_waveform(message, waveforms, time, values, everything)
            else:
                message.add(None, time or None, values.items())


def _read_waveform(
    message: Message,
    waveforms: "WaveformReader",
    time: int,
    values: dict[str, object],
    everything: dict[str, object],
) -> None:
    """The rate or the speed may have another time than the samples, and so stand in another record."""
    config = message.source.waveform
    assert config is not None
    others, has_samples = waveforms.not_values(message.source), not values.keys().isdisjoint(config.samples)
    known = everything | values if has_samples else values
    scalars = [pair for pair in values.items() if pair[0] not in others]
    try:
        waveforms.read(message, None, time or None, scalars, known.get)
    except RejectedError as error:
        # The other metrics still count.
        message.reject(error.reason, error.detail)
        message.add(None, time or None, scalars)


def _explain_alias(message: Message, found: ResolvedMetric) -> str:
    alias = f"alias {found.alias} of {shown(message.device)}"
    if found.name:
        return f"{alias} was sent before the birth that gave it its present meaning"
    advice = (
        "a rebirth is being asked for"
        if message.source.rebirth
        else "set rebirth = true, or restart the node"
    )
    return f"{alias} is in no birth that was heard; {advice}"


def _devices_within(message: Message, birth: Birth) -> list[str]:
    """The names under which a birth's readings went out: `name_pattern` may have split it into several."""
    whole = device_name(birth.node, birth.device)
    names = [whole]
    for name in birth.datatypes if message.source.name_pattern else ():
        with suppress(RejectedError):
            if (field := message.rules.fields.find(name)) and field.device is not None:
                names.append(message.name_device(whole, field.device))
    return names
