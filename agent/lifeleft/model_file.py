"""Model files on disk."""

import json
from pathlib import Path

from lifeleft.atomic_write import replace_file
from lifeleft.errors import InputError
from lifeleft.text import read_text
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.model import Model
from lifeleft_filters.stressed_model import model_from_document


def read_model(path: Path) -> Model:
    try:
        document = json.loads(read_text(path, "model file"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a model file: it is not JSON ({error})") from None
    if not isinstance(document, dict):
        raise InputError(f"{path} is not a model file: it should hold one JSON object")
    try:
        return model_from_document(document)
    except ModelError as error:
        raise InputError(f"{path}: {error}") from None


def write_model(path: Path, model: Model) -> None:
    """Replace the file in one step, since an agent may be reloading it."""
    text = json.dumps(model.to_document(), indent=1, ensure_ascii=False, allow_nan=False) + "\n"
    replace_file(path, text.encode(), "the model")
