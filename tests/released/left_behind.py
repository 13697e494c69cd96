"""Describes what a daemon makes of the retained cost message and the state file of a release."""

import json
import time

from tests.released.comparison import STORED, comparable
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.netns import Lab
from tests.support.polling import wait_for
from tests.support.routers import RealBird

CONFIG = """
[[routers]]
kind = "bird"
node = "r"
socket = "{socket}"
include_file = "{include_file}"
interfaces = [{{ name = "to-b", link = "raised", cost = 10 }}]
"""


def describe(folder, release):
    def renewed(name):
        """Old files are rightly ignored, so this one gets the present time."""
        return json.dumps(json.loads((STORED / release / name).read_bytes()) | {"ts": time.time()})

    with Lab() as lab, Mosquitto(folder) as broker, broker.client() as client:
        host = lab.host("r")
        lab.connect(host, lab.host("b"))
        bird = RealBird(host, ["to-b"])
        (bird.folder / f".{bird.include_file.name}.state").write_text(renewed("routers.state"))
        client.publish("linkdelay/v1/cost/a", renewed("cost-message.json"), retain=True)
        flags = "--broker", broker.url, "--interval", "0.1"
        with Daemon(folder, *flags, config=CONFIG.format(**bird.settings)) as daemon:
            learned = wait_for(daemon.links, "the learned links")
            costs = bird.costs()
    return {
        "learned": {link: comparable(each) | {"ts": None} for (_, link), each in learned.items()},
        "resumed OSPF costs": costs,
    }
