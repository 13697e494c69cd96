import os
import subprocess
import sys

PROGRAM = """
import logging
from daemon.common.logs import LogSettings
from daemon.common.logs import set_up_logging
set_up_logging(LogSettings())
logging.getLogger("daemon.x").warning("cannot reach mqtt://u:hunter2@host\\nsecond line")
logging.getLogger("library").info("what went over the wire")
"""


def logged(file, journal):
    with file.open("w") as stream:
        status = journal.stat()
        variables = {**os.environ, "JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino}"}
        subprocess.run([sys.executable, "-c", PROGRAM], stderr=stream, env=variables, check=True)
    return file.read_text()


def test_the_journal_gets_priorities_in_place_of_times(tmp_path):
    file = tmp_path / "log"
    assert logged(file, file) == "<4>cannot reach mqtt://***@host\n<4>second line\n"
    assert "+00:00 warning: cannot reach mqtt://***@host" in logged(file, tmp_path)
