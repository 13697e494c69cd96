"""The example configs, through the real daemon."""

import itertools
import os
import subprocess
import time
import tomllib

import pytest
import yaml

from tests.daemon.sources.telemetry.support import CONFIGS, FORMATS, STATE, leaves
from tests.support.daemon import Daemon
from tests.support.mosquitto import Mosquitto
from tests.support.polling import wait_for


def example(name, source=None):
    text = (CONFIGS / f"{name}.toml").read_text().replace('pipe = "-"', source or 'pipe = "-"')
    quick = text.replace("[[telemetry]]", "[[telemetry]]\nwait_seconds = 1")
    return f"interval_seconds = 0.2\n{quick}"


def feed_until_estimated(daemon, send, started):
    def estimated():
        # In steps of 4 ms, every counter is a whole number, so rounding cannot bend the loss.
        send(leaves(round((time.monotonic() - started) * 250) / 250))
        link = daemon.link("lon", "lon-par")
        return link.get("utilization") and link

    link = wait_for(estimated, "an estimate")
    assert (link["peer"], len(link["lines"])) == ("par", 2)
    assert (link["utilization"], link["loss"]) == pytest.approx((0.4, 1 / 101), rel=0.02)


@pytest.mark.parametrize("example_name", ["telegraf", "gnmic"])
def test_over_mqtt(tmp_path, example_name):
    encoders = itertools.cycle(encode for name, encode in FORMATS.values() if name == example_name)
    topic, config = f"{example_name}/routers", example(example_name, 'topic = "gnmic/#"')
    with Mosquitto(tmp_path) as broker, broker.client() as client:
        client.publish(topic, "{}", retain=True)
        with Daemon(tmp_path, "--broker", broker.url, config=config) as daemon:
            daemon.wait_until_ready()
            client.publish(topic, b"\xff rubbish")

            def send(some):
                for payload in next(encoders)(some):
                    client.publish(topic, payload)

            feed_until_estimated(daemon, send, time.monotonic())
            assert daemon.metric("linkdelay_source_up", source=example_name) == 1
            for result in ("retained", "malformed"):
                assert daemon.metric("linkdelay_reports_total", result=result) == 1


def test_through_a_named_pipe_whose_writer_comes_and_goes(tmp_path):
    pipe = tmp_path / "events"
    os.mkfifo(pipe)
    with Daemon(tmp_path, config=example("gnmic", f'pipe = "{pipe}"')) as daemon:
        with pipe.open("w"):
            daemon.wait_until_ready()
        wait_for(lambda: "closed it" in daemon.get("/readyz").text)
        with pipe.open("w") as writer:

            def send(some):
                print(*FORMATS["gnmic"][1](some), file=writer, flush=True)

            feed_until_estimated(daemon, send, time.monotonic())
            assert daemon.stop() == 0


def test_through_standard_input(tmp_path):
    config = example("telegraf").replace('topic = "telegraf/#"', 'pipe = "-"')
    daemon = Daemon(tmp_path, config=config.replace("[mqtt]\nbroker", "# broker"))
    with subprocess.Popen(daemon.command, stdin=subprocess.PIPE, text=True) as daemon.process:
        try:
            wait_for(daemon._listening)

            def send(some):
                print(*FORMATS["influx"][1](some), file=daemon.process.stdin, flush=True)

            feed_until_estimated(daemon, send, time.monotonic())
            daemon.process.stdin.close()
            wait_for(lambda: daemon.get("/readyz").status == 503)
        finally:
            daemon.kill()


def test_the_collectors_examples_fit_ours():
    telegraf = tomllib.loads((CONFIGS / "telegraf.conf").read_text())
    [ours] = tomllib.loads(example("telegraf"))["telemetry"]
    subscriptions = telegraf["inputs"]["gnmi"][0]["subscription"]
    assert [each["name"] for each in subscriptions] == ours["measurements"]
    assert telegraf["outputs"]["mqtt"][0]["topic"].startswith(ours["topic"].removesuffix("#"))
    gnmic = yaml.safe_load((CONFIGS / "gnmic.yaml").read_text())
    assert gnmic["subscriptions"]["queues"]["paths"][0] == subscriptions[0]["path"] == STATE
    assert gnmic["subscriptions"]["queues"]["encoding"] == "json_ietf"
    assert list(gnmic["targets"]) == [tomllib.loads(example("gnmic"))["links"][0]["node"]]
