"""Checks and writes the file that a `--plot` option names."""

import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING

from daemon.common.errors import UserError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = (".png", ".svg", ".pdf")


def check_picture(file: Path) -> None:
    """Refuse a bad file name or a missing matplotlib before any long work begins."""
    if file.suffix.lower() not in _FORMATS:
        raise UserError(f"--plot needs a name that ends in {', '.join(_FORMATS)}")
    if not file.parent.is_dir():
        raise UserError(f"cannot write {file}: there is no folder {file.parent}")
    if importlib.util.find_spec("matplotlib") is None:
        raise UserError("--plot needs matplotlib, of the plot extra: pip install matplotlib")


def save_picture(figure: "Figure", file: Path) -> None:
    try:
        figure.savefig(file, dpi=130)
    except OSError as error:
        raise UserError(f"cannot write {file}: {error.strerror}") from None
