"""What the config's sources make of one message."""

from pathlib import Path
from typing import BinaryIO

from lifeleft.config.load import load_config
from lifeleft.errors import InputError
from lifeleft.limits import PAYLOAD_BYTES
from lifeleft.sources.decoded import Decoded
from lifeleft.sources.decoder import Decoder


def decode_message(config: Path, topic: str, payload: BinaryIO, received: float, retained: bool) -> Decoded:
    if not (sources := load_config(config).sources):
        raise InputError(f"{config} has no [[source]] table")
    decoded = Decoded()
    Decoder(sources).decode(topic, payload.read(PAYLOAD_BYTES + 1), received, retained, decoded)
    return decoded
