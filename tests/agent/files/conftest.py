import pytest

from lifeleft.cli.main import Flags
from lifeleft.errors import InputError
from lifeleft.files.history import read_history
from lifeleft.files.layout import Layout, Notation
from lifeleft_filters.core.spelling import spelled


class Reader:
    """Reads text or bytes as a file, with options named as on the command line."""

    def __init__(self, path):
        self.path = path

    def load(self, content, **options):
        self.path.write_bytes(content.encode() if isinstance(content, str) else content)
        notation = {key: options.pop(key) for key in list(options) if key in vars(Notation())}
        return read_history(self.path, Layout(notation=Notation(**notation), **options))

    def rows(self, content, **options):
        """(device, age, *values) for each row, with None for no value."""
        history = self.load(content, **options).history
        return [
            (history.devices[owner], age, *(None if value != value else value for value in values))
            for owner, age, values in zip(
                history.owners(), history.ages.tolist(), history.values.tolist(), strict=True
            )
        ]

    def notes(self, content, **options):
        return "\n".join(self.load(content, **options).notes)

    def rejection(self, content, **options):
        with pytest.raises(InputError) as raised:
            self.load(content, **options)
        return str(raised.value)


@pytest.fixture
def reader(tmp_path):
    return Reader(tmp_path / "history.csv")


@pytest.fixture
def written(tmp_path):
    def write(content):
        (tmp_path / "lives.txt").write_text(content)
        return tmp_path / "lives.txt"

    return write


@pytest.fixture(autouse=True)
def options_as_flags():
    with spelled(Flags()):
        yield
