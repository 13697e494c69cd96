import subprocess
import sys

STARTS_SLOWLY = """
import asyncio, signal
from daemon.common.process import obey_signals_while_starting, run_until_stopped

obey_signals_while_starting()
signal.raise_signal(signal.SIGHUP)
reloaded = asyncio.Event()
run_until_stopped(asyncio.wait_for(reloaded.wait(), 10), on_hangup=reloaded.set)
"""


def test_a_reload_that_is_asked_for_during_the_start_is_not_lost():
    subprocess.run([sys.executable, "-c", STARTS_SLOWLY], check=True)
