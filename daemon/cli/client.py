"""The HTTP client of the commands that query a running daemon, and the options that they share."""

import http.client
import json
import ssl
import urllib.error
import urllib.request
from collections.abc import Mapping
from typing import Annotated, TypeVar
from urllib.parse import urlencode, urlsplit

import msgspec
from typer import Option

from daemon.common.credentials import client_context, read_token
from daemon.common.errors import UserError
from daemon.config.sections import HttpSettings

T = TypeVar("T")

DEFAULT_URL = f"http://{HttpSettings().listen}"
_TIMEOUT_SECONDS = 30.0

Url = Annotated[
    str, Option("--url", metavar="URL", envvar="LINKDELAY_URL", help="The daemon's address.")
]
TokenFile = Annotated[
    str | None, Option(metavar="FILE", help="Its bearer token; or set LINKDELAY_HTTP_TOKEN.")
]
CaFile = Annotated[str | None, Option(metavar="FILE", help="The CA that signed its certificate.")]
AsJson = Annotated[bool, Option("--json", help="Print the daemon's JSON.")]


class Remote:
    def __init__(self, url: str, token_file: str | None, ca_file: str | None) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        try:
            parts = urlsplit(self.url)
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable or "@" in url:
            raise UserError("--url must be http://HOST:PORT or https://HOST:PORT, with no password")
        self.token = read_token(token_file)
        self.tls = client_context(ca_file) if parts.scheme == "https" else None
        # A proxy that is set for the web at large cannot reach a daemon on loopback.
        self._opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=self.tls)
        )

    def get(self, path: str, query: Mapping[str, object], kind: type[T]) -> tuple[T, str]:
        """Return the decoded answer and its JSON text. Parameters that are None are left out."""
        given = {name: value for name, value in query.items() if value is not None}
        request = urllib.request.Request(f"{self.url}{path}?{urlencode(given, errors='replace')}")
        if self.token:
            request.add_unredirected_header("Authorization", f"Bearer {self.token}")
        try:
            with self._opener.open(request, timeout=_TIMEOUT_SECONDS) as response:
                text = response.read().decode()
            return msgspec.json.decode(text, type=kind), text
        except urllib.error.HTTPError as error:
            raise UserError(self._refusal(error)) from None
        except OSError as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise UserError(f"cannot trust {self.url}: {cause}; see --ca-file") from None
            raise UserError(
                f"no daemon answers at {self.url} ({cause}):"
                " start one with `linkdelay run`, or say where it is with --url"
            ) from None
        except (ValueError, http.client.HTTPException):
            raise UserError(f"the answer from {self.url} is not a linkdelay daemon's") from None

    def _refusal(self, error: urllib.error.HTTPError) -> str:
        try:
            cause = str(json.load(error)["error"])
        except (ValueError, LookupError, TypeError, OSError):
            return f"{self.url} answered {error.code}, and not as a linkdelay daemon does"
        hint = ": give --token-file, or set LINKDELAY_HTTP_TOKEN" if error.code == 401 else ""
        return cause + hint
