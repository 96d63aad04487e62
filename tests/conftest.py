import pytest
from hypothesis import settings

from tests.fixtures.brokers import Mosquitto, Nats
from tests.fixtures.toy_kernels import import_toy  # noqa: F401

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as broker:
        yield broker


@pytest.fixture
def nats(tmp_path):
    with Nats(tmp_path / "nats") as broker:
        yield broker


@pytest.fixture(params=["nats", pytest.param("mosquitto", marks=pytest.mark.slow)])
def broker(request):
    """NATS comes with the dev extra, so the quick suite has a real broker on any machine."""
    return request.getfixturevalue(request.param)


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        if "browser" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
