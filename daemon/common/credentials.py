"""Secrets and certificates, read from files. No error here quotes what a file holds."""

import os
import re
import ssl
from pathlib import Path

from daemon.common.errors import UserError


def read_secret(file: str | None, variable: str) -> str | None:
    """From the file if one is named, else from the environment."""
    if file is None:
        return os.environ.get(variable) or None
    try:
        secret = Path(file).read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise UserError(f"cannot read {file}: {error.strerror}") from None
    except ValueError:
        raise UserError(f"cannot read {file}: it is not UTF-8 text") from None
    if not secret:
        raise UserError(f"{file} is empty")
    return secret


def read_token(file: str | None) -> str | None:
    """The bearer token of the HTTP interface."""
    token = read_secret(file, "LINKDELAY_HTTP_TOKEN")
    if token is not None and not re.fullmatch(r"[!-~]+", token := token.strip()):
        raise UserError("the HTTP token must be one word of printable ASCII characters")
    return token


def client_context(
    ca_file: str | None, cert_file: str | None = None, key_file: str | None = None
) -> ssl.SSLContext:
    """Verifies the server's name and chain: against `ca_file`, or else the system's roots."""
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except (OSError, ValueError) as error:
        raise UserError(f"cannot load the CA certificates in {ca_file}: {error}") from None
    if cert_file is not None:
        _load_identity(context, cert_file, key_file)
    return context


def server_context(cert_file: str, key_file: str | None) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    _load_identity(context, cert_file, key_file)
    return context


def _load_identity(context: ssl.SSLContext, cert_file: str, key_file: str | None) -> None:
    # Without this, OpenSSL would wait for a passphrase on the terminal.
    def no_passphrase() -> str:
        raise ValueError("the key is encrypted; store it without a passphrase")

    try:
        context.load_cert_chain(cert_file, key_file, password=no_passphrase)
    except (OSError, ValueError) as error:
        files = f"the certificate {cert_file} with the key {key_file or 'in it'}"
        raise UserError(f"cannot load {files}: {error}") from None
