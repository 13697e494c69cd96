"""The token and the certificate that `[http]` names."""

import ssl
from typing import NamedTuple

from daemon.common.credentials import read_token, server_context
from daemon.config.sections import HttpSettings


class Access(NamedTuple):
    token: str | None
    tls: ssl.SSLContext | None


def read_access(settings: HttpSettings) -> Access:
    tls = server_context(settings.cert_file, settings.key_file) if settings.cert_file else None
    return Access(read_token(settings.token_file), tls)
