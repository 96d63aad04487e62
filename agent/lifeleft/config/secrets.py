"""Opening the passwords, tokens and keys that the config names. No message here shows one."""

from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import SecretStr

from lifeleft.errors import InputError

if TYPE_CHECKING:
    import ssl


def read_secret(given: SecretStr | None, file: Path | None) -> str | None:
    """The secret itself, from the config or from the first line of its own file."""
    if file is None:
        return None if given is None else given.get_secret_value()
    try:
        secret = file.read_text("utf-8-sig").partition("\n")[0]
    except OSError as error:
        raise InputError(f"cannot read the secret in {file}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{file} is not UTF-8 text; save it as UTF-8") from None
    if not secret:
        raise InputError(f"{file} should hold a secret on its first line, and that is empty")
    return secret


def load_certificate(context: "ssl.SSLContext", cert_file: Path, key_file: Path | None) -> None:
    try:
        # An empty password makes an encrypted key an error instead of a prompt.
        context.load_cert_chain(cert_file, key_file, password="")
    except OSError as error:
        raise InputError(
            f"cannot use cert_file {cert_file} with key_file {key_file}: {error.strerror or error}; "
            "both should be PEM files, and the key unencrypted"
        ) from None
