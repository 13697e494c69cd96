"""Where the daemon keeps what must outlive a restart."""

import os
from pathlib import Path


def state_directory() -> Path:
    """systemd's `StateDirectory=`, or else the user's own folder. It may not exist yet."""
    if given := os.environ.get("STATE_DIRECTORY", "").partition(":")[0]:
        return Path(given)
    # Unlike `Path.home`, this does not raise for a user who has no home.
    user_folder = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    return Path(user_folder, "linkdelay")
