"""The real `linkdelay` process."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import quote

from prometheus_client.parser import text_string_to_metric_families

from tests.support.mosquitto import Mosquitto
from tests.support.polling import wait_for
from tests.support.processes import Server, free_port
from tests.support.web import fetch

LINKDELAY = (sys.executable, "-m", "daemon")


def linkdelay(*arguments, env=None, **options):
    """Run one command to its end."""
    return subprocess.run(
        [*LINKDELAY, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=120,
        env={**os.environ, **(env or {})},
        **options,
    )


class Daemon(Server):
    """`with Daemon(tmp_path, "--broker", broker.url, config="interval_seconds = 0.2") as daemon`

    The daemon survives a failure in one link, so the test fails for it, unless `may_fail` is set.
    """

    def __init__(self, folder, *flags, config=None, env=None, program=LINKDELAY, may_fail=False):
        port, self._may_fail = free_port(), may_fail
        env = {"XDG_STATE_HOME": str(folder / f"state-{port}"), **(env or {})}
        self.url = f"http://127.0.0.1:{port}"
        self.config_file = folder / f"linkdelay-{port}.toml"
        if config is not None:
            self.config_file.write_text(config)
            flags = (*flags, "--config", self.config_file)
        command = [*program, "run", "--listen", f"127.0.0.1:{port}", *flags]
        super().__init__(command, port, self.config_file.with_suffix(".log"), env)

    def __exit__(self, kind, *rest):
        super().__exit__(kind, *rest)
        assert kind or self._may_fail or "estimate_failed" not in self.log, self.log

    def get(self, path, query=None, **options):
        return fetch(self.url + path, query, **options)

    def wait_until_ready(self):
        wait_for(lambda: self.get("/readyz").status == 200, "/readyz to say 200")

    def links(self):
        return {(each["node"], each["link"]): each for each in self.get("/v1/links").json["links"]}

    def link(self, node, link, query=None):
        """Its detail, or an empty dict while it is unknown."""
        answer = self.get(f"/v1/links/{quote(node, safe='')}/{quote(link, safe='')}", query)
        return {} if answer.status == 404 else answer.json

    def route(self, source, target, **query):
        return self.get("/v1/route", {"from": source, "to": target, **query}).json

    def samples(self):
        families = text_string_to_metric_families(self.get("/metrics").text)
        return [sample for family in families for sample in family.samples]

    def metric(self, name, **labels):
        """The sum of the series with these labels, or None if there is none."""
        values = [
            sample.value
            for sample in self.samples()
            if sample.name == name and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None

    def reports(self, result):
        return self.metric("linkdelay_reports_total", result=result)

    def wait_for_ticks(self, count=2):
        """After two, the estimates hold all that had been accepted."""
        wanted = self.metric("linkdelay_ticks_total") + count
        wait_for(lambda: self.metric("linkdelay_ticks_total") >= wanted, "ticks")

    def wait_until_unready(self, cause=""):
        def says_so():
            answer = self.get("/readyz")
            return answer.status == 503 and cause in answer.json["error"]

        wait_for(says_so, f"/readyz to say {cause!r}")

    def reload(self, config):
        before = self.log.count(" config re")
        self.config_file.write_text(config)
        self.process.send_signal(signal.SIGHUP)
        wait_for(lambda: self.log.count(" config re") > before, "the reload")


@contextmanager
def connected(folder, *flags, config="", broker_config="", **options):
    """A broker, a ready daemon that ticks ten times a second, and a client to report through."""
    with (
        Mosquitto(folder, broker_config) as broker,
        Daemon(
            folder, "--broker", broker.url, "--interval", "0.1", *flags, config=config, **options
        ) as daemon,
        broker.client() as client,
    ):
        daemon.wait_until_ready()
        yield broker, daemon, client


def patched(code):
    """The `linkdelay` command, after some Python that sets up a fault in its process."""
    return (sys.executable, "-c", f"{code}\nfrom daemon.cli import main\nmain()")
