import pytest
from hypothesis import settings

from tests.fixtures.brokers import Mosquitto, Nats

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


@pytest.fixture(params=["nats", "mosquitto"])
def broker(request):
    return request.getfixturevalue(request.param)
