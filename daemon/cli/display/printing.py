"""Prints output that is meant for another program."""

from typer import echo


def print_utf8(text: str) -> None:
    """Print as UTF-8 whatever the locale, because JSON and TOML allow no other encoding."""
    echo(text.encode())
