"""A real agent in a namespace, with its reports and its log, and faults by nftables."""

import json
import time

from tests.support.daemon import LINKDELAY
from tests.support.polling import wait_for
from tests.support.processes import installed


class Agent:
    """It runs as nobody. It may read any file, since Python may be installed in root's home."""

    def __init__(self, host, interfaces, capabilities=(), wrapper=()):
        self._host, self._file = host, host.lab.folder / f"{host.name}.jsonl"
        config = self.configure(interfaces)
        rights = ",".join(f"+{each}" for each in ("dac_read_search", *capabilities))
        nobody = "--reuid=65534", "--regid=65534", "--clear-groups"
        setpriv = installed("setpriv"), *nobody, f"--inh-caps={rights}", f"--ambient-caps={rights}"
        self._command = *wrapper, *setpriv, *LINKDELAY, "agent", "--jsonl", "--config", config
        self._reports = []
        self.start()

    def configure(self, interfaces):
        config = self._file.with_suffix(".toml")
        tables = (f'{{ name = "{name}", {keys} }}' for name, keys in interfaces.items())
        config.write_text(f"""
            [agent]
            node = "{self._host.name}"
            probe_hz = 10
            interfaces = [{", ".join(tables)}]
        """)
        return config

    def start(self):
        with self._file.open("ab") as out, self._file.with_suffix(".log").open("ab") as log:
            self.process = self._host.start(*self._command, stdout=out, stderr=log)

    def log(self):
        text = self._file.with_suffix(".log").read_text()
        assert self.process.poll() is None, text
        return text

    def wait_for_log(self, text):
        wait_for(lambda: text in self.log(), text)

    def states(self, link, since=0.0):
        """The link's part of each report, with the report's `ts`."""
        self._reports += map(
            json.loads, self._file.read_bytes().split(b"\n")[len(self._reports) : -1]
        )
        return [
            state | {"ts": report["ts"]}
            for report in self._reports
            for state in report["links"]
            if state["link"] == link and report["ts"] > since
        ]

    def wait_for_probes(self, link, condition, since=0.0):
        """The first `probes` that meets the condition."""

        def first():
            time.sleep(0.2)
            assert "Traceback" not in self.log()
            found = (state["probes"] for state in self.states(link, since))
            return next(filter(condition, found), None)

        return wait_for(first, f"probes on {link}")

    def results(self, link, having, since=0.0, count=5):
        """The newest results with this field, once there are enough."""

        def enough():
            time.sleep(0.2)
            assert "Traceback" not in self.log()
            found = (state["probes"].get("results", []) for state in self.states(link, since))
            found = [each for results in found for each in results if having in each]
            return len(found) >= count and found[-count:]

        return wait_for(enough, f"results with {having} on {link}")


def translate_to(nat, address):
    hook = "type nat hook postrouting priority 100"
    nat.run(["nft", f"flush ruleset; table ip t {{ chain c {{ {hook}; snat to {address}; }}; }}"])


def drop(host, hook, rule, family="inet"):
    chain = f"chain c {{ type filter hook {hook} priority 0; {rule} drop; }}"
    host.run(["nft", f"table {family} t{next(host.lab.numbers)} {{ {chain}; }}"])
