"""Who may ask the HTTP server."""

import base64
import hmac

from lifeleft.config.network import Http, host_name
from lifeleft.config.secrets import load_certificate, read_secret


class Access:
    """The token and the certificate, read once so that a bad file is reported before anything starts."""

    def __init__(self, settings: Http) -> None:
        self._token = read_secret(settings.token, settings.token_file)
        self._hosts = settings.hosts and {*settings.hosts, host_name(settings.listen)}
        if self._hosts and settings.public_url:
            self._hosts.add(host_name(settings.public_url.split("/")[2]))
        self.tls = None
        if settings.cert_file:
            import ssl  # slow, and `check` may not need it

            self.tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            load_certificate(self.tls, settings.cert_file, settings.key_file)

    @property
    def is_open(self) -> bool:
        return self._token is None

    def answers_to(self, host: str, own_address: str) -> bool:
        """A web page can point its own name at this machine, but it cannot send an address as the name."""
        return not self._hosts or host_name(host) in {*self._hosts, own_address.removeprefix("::ffff:")}

    def allows(self, authorization: str) -> bool:
        """A browser cannot send a bearer token, so the token also serves as any user's password."""
        if self._token is None:
            return True
        scheme, _, given = authorization.encode("latin-1", "replace").partition(b" ")
        if scheme.lower() == b"basic":
            try:
                given = base64.b64decode(given).partition(b":")[2]
            except ValueError:
                return False
        return scheme.lower() in (b"basic", b"bearer") and hmac.compare_digest(
            given.strip(), self._token.encode()
        )
