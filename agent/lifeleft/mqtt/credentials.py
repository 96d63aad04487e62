"""What the agent logs in to a broker with."""

from typing import TYPE_CHECKING

from lifeleft.config.network import Broker
from lifeleft.config.secrets import load_certificate, read_secret
from lifeleft.errors import InputError

if TYPE_CHECKING:
    import ssl

    import paho.mqtt.client as paho


class Credentials:
    """The password and certificates, read once so that a bad file is reported before any connection."""

    def __init__(self, settings: Broker) -> None:
        self._username = settings.username
        self._password = read_secret(settings.password, settings.password_file)
        self._tls = _tls_context(settings) if settings.encrypted else None

    def apply(self, client: "paho.Client") -> None:
        if self._username:
            client.username_pw_set(self._username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)


def _tls_context(settings: Broker) -> "ssl.SSLContext":
    import ssl  # slow, and `check` may not need it

    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise InputError(f"cannot use ca_file {settings.ca_file}: {error.strerror or error}") from None
    if settings.ca_file:
        # Python 3.13 would refuse an authority without the key usage extension, as Mosquitto's manual makes.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if settings.cert_file:
        load_certificate(context, settings.cert_file, settings.key_file)
    return context
