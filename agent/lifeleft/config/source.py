"""The [[source]] table."""

import difflib
import re
from datetime import datetime
from functools import partial
from typing import Annotated, Any, Literal, Self, get_args
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, Field, field_validator, model_validator

from lifeleft.config.fields import FieldRule, usable_name
from lifeleft.config.presets import FORMAT_DEFAULTS, PRESETS
from lifeleft.config.section import ONE_OR_MORE, SELDOM_GIVEN, Seconds, Section, Texts, as_list
from lifeleft.config.topic_pattern import TopicPattern
from lifeleft.config.waveform import Waveform
from lifeleft.limits import PAYLOAD_BYTES, WAVEFORM_PAYLOAD_BYTES

Reading = tuple[str, float | None, dict[str, float]]
"""What a source gives: device, epoch seconds if it has a time, and finite values. A tuple, for speed."""
Format = Literal["json", "value", "influx", "senml", "opcua", "sparkplug", "siemens"]

_FORMATS_OF_KEY = {
    "records": ("json",),
    "values": ("json",),
    "quality": ("json",),
    "good": ("json",),
    "time": ("json",),
    "tag": ("json", "influx"),
    "device": ("json", "influx", "opcua"),
    "waveform": ("json", "sparkplug"),
    "identity": ("opcua", "senml", "siemens"),
    "origin": ("json",),
    "rebirth": ("sparkplug",),
    "rebirth_every": ("sparkplug",),
}
_WHOLE_NODES = re.compile(r"spBv1\.0/([^/{]+/(\+/([^/{]+/)?)?)?#")


def _nearest(word: object, known: list[str]) -> str:
    near = difflib.get_close_matches(str(word), known, n=1)
    return f'did you mean "{near[0]}"?' if near else f"choose from {', '.join(known)}"


class Source(Section):
    """Which topics to read, and how their messages become readings."""

    topic: str
    format: Format = "json"
    preset: str | None = None
    ignore_topics: Texts = ()
    records: Texts = (".",)
    device: Texts = ()
    device_name: Annotated[str, AfterValidator(partial(usable_name, what="device"))] | None = None
    identity: Literal["short", "full"] = "short"
    origin: Texts = ()
    time: Texts = ()
    values: Texts = (".",)
    tag: Texts = ()
    quality: Texts = ()
    good: Annotated[tuple[bool | int | str, ...], ONE_OR_MORE] = (True, 192, "good")
    name_pattern: re.Pattern[str] | None = None
    only: Texts = ()
    skip: Texts = ()
    fields: Annotated[dict[str, FieldRule], SELDOM_GIVEN] = Field(default_factory=dict)
    timezone: str | None = None
    time_format: str | None = None
    clock_tolerance: Seconds = 600.0
    decimal_comma: bool = False
    rebirth: bool = False
    rebirth_every: Seconds = Field(60.0, ge=1)
    waveform: Annotated[Waveform | None, SELDOM_GIVEN] = None

    @model_validator(mode="before")
    @classmethod
    def _fill_in_defaults(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        preset = table.get("preset")
        if preset is not None and str(preset) not in PRESETS:
            advice = _nearest(preset, list(PRESETS))
            advice = f'write format = "{preset}"' if preset in get_args(Format) else advice
            raise ValueError(f'unknown preset "{preset}"; {advice}')
        defaults = dict(PRESETS[preset] if preset else FORMAT_DEFAULTS.get(str(table.get("format")), {}))
        if "{device" in str(table.get("topic")) or "device_name" in table:
            # The user has said what names the device, so the defaults must not say otherwise.
            defaults.pop("device", None)
            if "<device>" in defaults.get("name_pattern", ""):
                del defaults["name_pattern"]
        if table.get("identity") == "full":
            defaults.pop("name_pattern", None)
        if preset and "format" in table:
            fits = {key: table["format"] in formats for key, formats in _FORMATS_OF_KEY.items()}
            defaults = {key: each for key, each in defaults.items() if fits.get(key, True)}
        merged = defaults | table
        for key in ("skip", "ignore_topics"):
            if key in defaults and key in table:
                merged[key] = as_list(defaults[key]) + as_list(table[key])
        if "fields" in defaults and isinstance(table.get("fields"), dict):
            merged["fields"] = defaults["fields"] | table["fields"]
        return merged

    @field_validator("topic")
    @classmethod
    def _check_topic(cls, topic: str) -> str:
        TopicPattern(topic)
        return topic

    @field_validator("format", mode="before")
    @classmethod
    def _check_format(cls, name: object) -> object:
        if name not in get_args(Format):
            advice = _nearest(name, list(get_args(Format)))
            advice = f'write preset = "{name}"' if str(name) in PRESETS else advice
            raise ValueError(f'unknown format "{name}"; {advice}')
        return name

    @field_validator("name_pattern")
    @classmethod
    def _check_name_pattern(cls, pattern: re.Pattern[str]) -> re.Pattern[str]:
        if set(pattern.groupindex) not in ({"field"}, {"device", "field"}):
            raise ValueError("should have the group (?P<field>...), and may have (?P<device>...)")
        return pattern

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            near = difflib.get_close_matches(name.title(), available_timezones(), n=1)
            raise ValueError(
                f'unknown time zone "{name}"; write it like "{near[0] if near else "Europe/Berlin"}"'
            ) from None
        return name

    @field_validator("time_format")
    @classmethod
    def _check_time_format(cls, pattern: str) -> str:
        sample = datetime(2020, 11, 22, tzinfo=ZoneInfo("UTC"))
        try:
            whole = datetime.strptime(sample.strftime(pattern), pattern).date() == sample.date()
        except (ValueError, re.error):
            whole = False
        if not whole:
            raise ValueError(f'{pattern!r} should give a whole date, like "%d/%m/%Y %H:%M:%S"')
        return pattern

    @model_validator(mode="after")
    def _check_keys_fit_the_format(self) -> Self:
        for key, formats in _FORMATS_OF_KEY.items():
            if key in self.model_fields_set and self.format not in formats:
                raise ValueError(f'{key} has no meaning with format = "{self.format}"; remove it')
        pattern = TopicPattern(self.topic)
        if self.format == "value" and not pattern.names_field:
            raise ValueError('format = "value" needs {field} in the topic, as in "plant/{device}/{field}"')
        if self.format == "sparkplug" and not _WHOLE_NODES.fullmatch(self.topic):
            raise ValueError(
                'a Sparkplug topic should take all of a node\'s messages: "spBv1.0/#", "spBv1.0/GROUP/#" '
                'or "spBv1.0/GROUP/+/NODE/#"'
            )
        if self.format == "siemens" and not re.fullmatch(r"ie/(\+/j/simatic/v1/([^/{]+/)?)?#", self.topic):
            raise ValueError(
                'the topic should take metadata too: leave it out, or write "ie/+/j/simatic/v1/APP/#"'
            )
        if self.device_name and (pattern.names_device or self.format == "sparkplug"):
            raise ValueError("the topic already names the device; remove device_name")
        if self.format in ("json", "value") and not (pattern.names_device or self._payload_names_device):
            raise ValueError(
                'nothing names the device; put {device} in the topic, or set device = "KEY" if the '
                'payload names it, or device_name = "NAME" if there is only one'
            )
        return self

    @model_validator(mode="after")
    def _check_waveform(self) -> Self:
        waveform, placeholders = self.waveform, TopicPattern(self.topic).placeholders
        if waveform is None:
            if placeholders & {"id", "chunk"}:
                raise ValueError("{id} and {chunk} in the topic are for the chunks of a [source.waveform]")
            return self
        waveform.check_topic(placeholders)
        metadata = waveform.chunks and waveform.chunks.metadata_topic
        if self.format == "sparkplug" and (metadata or not waveform.samples):
            raise ValueError("in Sparkplug, samples names the metric of the array, and metadata are metrics")
        if metadata and TopicPattern(metadata).placeholders != placeholders - {"chunk"}:
            raise ValueError("metadata_topic should have the placeholders of topic, but for {chunk}")
        if not waveform.samples and not metadata:
            chunks, bearing = waveform.chunks, waveform.bearing
            numbers = [waveform.rate, waveform.interval, waveform.scale, waveform.range, waveform.rpm]
            numbers += [chunks.count, chunks.size, chunks.id, chunks.index, chunks.offset] if chunks else []
            numbers += [value for _, value in bearing or ()]
            if paths := [each for each in (*numbers, *self.device, *self.time) if isinstance(each, str)]:
                raise ValueError(f'without samples the payload is raw bytes, which have no path "{paths[0]}"')
        return self

    @property
    def payload_bytes(self) -> int:
        """The most that a message may have."""
        return WAVEFORM_PAYLOAD_BYTES if self.waveform else PAYLOAD_BYTES

    @property
    def _payload_names_device(self) -> bool:
        in_names = self.name_pattern and "device" in self.name_pattern.groupindex
        return bool(self.device or self.device_name or in_names or "{device}" in "".join(self.records))
