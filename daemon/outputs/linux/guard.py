"""A small process that removes linkdelay's routes as soon as the daemon is gone.

Nothing in the kernel ties a route to a process. The routes of a killed daemon would go on
forwarding, but would no longer follow the routes that they stand for.
"""

import errno
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from daemon.outputs.linux.kernel import remove_all, require_privilege

# An abstract socket belongs to one network namespace, and is freed with its last process.
_LOCK = "\0linkdelay-routes"
_PROGRAM = f"import sys; sys.path.append(sys.argv[1]); from {__name__} import watch; watch()"


@contextmanager
def guarded() -> Iterator[int]:
    """The sole right to install routes, which are removed at its end, however that comes.

    It gives the number of rules and next-hop objects that an earlier daemon had left.
    """
    require_privilege()
    with socket.socket(socket.AF_UNIX) as lock:
        try:
            lock.bind(_LOCK)
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise OSError("another linkdelay weights this host's routes already") from None
            raise
        left = remove_all()
        command = sys.executable, "-I", "-S", "-c", _PROGRAM, str(Path(__file__).parents[3])
        # The guard holds the lock too, so it can never remove the routes of a later daemon.
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, pass_fds=[lock.fileno()], start_new_session=True
        ):
            try:
                yield left
            finally:
                remove_all()


def watch() -> None:
    sys.stdin.read()
    remove_all()
