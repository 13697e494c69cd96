"""Output that a program reads."""

from typer import echo


def print_utf8(text: str) -> None:
    """JSON and TOML are UTF-8 in every locale: an escape meant for a terminal would break them."""
    echo(text.encode())
