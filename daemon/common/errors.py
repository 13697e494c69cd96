"""The error for faults that the user can correct, such as a bad config or a missing file."""

import re

_URL_CREDENTIALS = re.compile(r"(?<=://)\S*@")


class UserError(Exception):
    """The command line prints the message, with no traceback, and exits with status 1."""


def without_credentials(text: str) -> str:
    return _URL_CREDENTIALS.sub("***@", text)
