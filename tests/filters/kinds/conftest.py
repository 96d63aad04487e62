import pytest

from lifeleft.cli.main import Flags
from lifeleft_filters.core.spelling import spelled


@pytest.fixture(autouse=True)
def options_as_flags():
    """The fits' messages are checked as a user of the command line reads them."""
    with spelled(Flags()):
        yield
