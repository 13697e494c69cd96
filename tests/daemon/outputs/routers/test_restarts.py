"""Raised costs outlive a restart, unless the saved ones are old or cannot be trusted."""

import asyncio
import json
import re
import subprocess
import time
from pathlib import Path
from typing import Literal

import msgspec
import pytest

from daemon.outputs.routers.output import RouterOutput
from daemon.outputs.routers.saved import state_file
from estimator import Engine, LineState, LinkState, Report
from tests.daemon.outputs.routers.driving import Remembering, driven, estimate, router_settings
from tests.daemon.outputs.routers.test_output import output_for
from tests.support.daemon import patched
from tests.support.polling import despite_stalls, eventually
from tests.support.routers import RealBird


async def saved_at_three_times(router, **keys):
    """Run until the cost is 30, stop, and return the file."""
    output = output_for(router, **keys)
    async with driven(output, estimate("eth0", 3)):
        await eventually(lambda: router.cost == 30)
    assert router.cost == 10
    return state_file(output.settings)


async def test_the_cost_returns_before_any_data_and_the_engine_goes_on_from_it():
    router = Remembering()
    await saved_at_three_times(router)
    output, engine = output_for(router), Engine()
    async with driven(output):
        await eventually(lambda: router.cost == 30)
        assert output.feed(engine, 1)
    now = time.monotonic()
    idle = LinkState(link="eth0", lines=[LineState(line="eth0", rate_bps=6e6, queue_packets=0)])
    for ts in (now + 1, now + 6):
        engine.observe(Report(node="a", ts=ts, links=[idle]))
        assert engine.tick(ts + 1).link("a", "eth0").cost_seconds == pytest.approx(0.006)


def test_the_engine_drops_a_cost_whose_link_reports_too_late():
    engine = Engine()
    engine.resume("a", "eth0", 0.006, 0.002, now=0)
    idle = LinkState(link="eth0", lines=[LineState(line="eth0", rate_bps=6e6, queue_packets=0)])
    engine.observe(Report(node="a", ts=301, links=[idle]))
    assert engine.tick(302).link("a", "eth0").cost_seconds == pytest.approx(0.002)


async def test_a_new_configured_cost_is_raised_by_the_saved_ratio():
    router = Remembering()
    await saved_at_three_times(router)
    async with driven(output_for(router, interfaces=[{"name": "eth0", "cost": 50}])):
        await eventually(lambda: router.cost == 150)


async def test_a_saved_cost_goes_if_no_data_comes():
    router = Remembering()
    file = await saved_at_three_times(router)
    async with driven(output_for(router), stale_after_seconds=0.5):
        await eventually(lambda: router.cost == 30)
        await eventually(lambda: router.cost == 10)
    assert json.loads(file.read_text())["links"] == {}


def first_version(settings, ratio, age_seconds=0):
    """The state file, byte for byte as the first release writes it."""
    link = f'{{"cost_seconds":{0.002 * ratio},"idle_cost_seconds":0.002}}'
    text = f'{{"version":1,"node":"a","ts":{time.time() - age_seconds},"links":{{"eth0":{link}}}}}'
    state_file(settings).parent.mkdir(exist_ok=True)
    state_file(settings).write_text(text)


@pytest.mark.parametrize(
    ("left", "age_seconds", "at_first", "at_last"),
    [(10, 0, 30, 10), (30, 0, 30, 10), (30, 9999, 30, 10), (65534, 0, 30, 10), (50, 0, 50, 50)],
)
async def test_a_file_of_the_first_release_tells_its_costs_from_the_operators(
    left, age_seconds, at_first, at_last
):
    router, settings = Remembering(left), router_settings("eth0")
    first_version(settings, 3, age_seconds)
    async with driven(output_for(router)) as feed:
        await eventually(lambda: router.reads > 2)
        assert router.cost == at_first
        feed.links = [estimate("eth0", 2)]
        await eventually(lambda: router.cost == max(20, at_last))
    assert router.cost == at_last


async def test_the_first_release_can_read_the_file():
    class Link(msgspec.Struct):
        cost_seconds: float
        idle_cost_seconds: float

    class Content(msgspec.Struct):
        version: Literal[1]
        node: str
        ts: float
        links: dict[str, Link]

    file = await saved_at_three_times(Remembering())
    assert file.read_bytes().startswith(b'{"version":')
    assert msgspec.json.decode(file.read_bytes(), type=Content).links == {
        "eth0": Link(0.006, 0.002)
    }


async def test_a_learned_delay_outlives_any_stop():
    file = await saved_at_three_times(Remembering())
    file.write_text(changed(ts=1e9, usual_delay_seconds={"eth0": 0.01})(file.read_text()))
    await saved_at_three_times(Remembering())
    assert json.loads(file.read_text())["usual_delay_seconds"] == {"eth0": 0.01}


@pytest.mark.parametrize(
    ("has_record", "cost", "force", "after"),
    [
        (True, 500, False, 500),
        (True, 500, True, 10),
        (False, 500, False, 10),
        (False, 65535, False, 65535),
    ],
)
async def test_restore_costs_spares_what_is_known_to_be_the_operators(
    has_record, cost, force, after
):
    if has_record:
        await saved_at_three_times(Remembering())
    router = Remembering(cost)
    assert await output_for(router).reset(force=force)
    assert router.cost == after


def changed(**keys):
    return lambda text: json.dumps(json.loads(text) | keys)


@pytest.mark.parametrize(
    "damage",
    [
        changed(ts=1e9),
        changed(ts=1e11),
        changed(node="b"),
        changed(version=2),
        changed(links={"eth0": {"cost_seconds": 1, "idle_cost_seconds": 0}}),
        lambda text: text[:40],
        lambda text: "",
        lambda text: '{"x":' + "[" * 100_000,
    ],
)
async def test_saved_costs_that_are_old_or_damaged_are_ignored_and_replaced(caplog, damage):
    caplog.set_level("INFO")
    router = Remembering()
    file = await saved_at_three_times(router)
    file.write_text(damage(file.read_text()))
    router.writes.clear()
    async with driven(output_for(router)) as feed:
        await feed.wait(2)
        assert router.writes == []
        assert "ignoring the saved costs" in caplog.text
        feed.links = [estimate("eth0", 2)]
        await eventually(lambda: router.cost == 20)
    assert json.loads(file.read_text())["links"]["eth0"]["cost_seconds"] == 0.004


@pytest.mark.parametrize("name", ["notes.txt", "notes.txt/below", ""])
async def test_a_state_file_that_cannot_be_used_harms_nothing(tmp_path, caplog, name):
    (tmp_path / "notes.txt").write_text("mine")
    await saved_at_three_times(Remembering(), state_file=str(tmp_path / name))
    assert caplog.text.count("a restart will lose the raised costs") == 1
    assert (tmp_path / "notes.txt").read_text() == "mine"


async def test_a_dry_run_saves_nothing(state_directory):
    output = RouterOutput(router_settings("eth0", dry_run=True))
    async with driven(output, estimate("eth0", 3)):
        await eventually(lambda: output.updates)
    assert not state_directory.exists()


def test_where_costs_are_saved_by_default(state_directory, monkeypatch):
    bird = router_settings("eth0", kind="bird", include_file="/etc/bird/costs.conf")
    assert state_file(bird) == Path("/etc/bird/.costs.conf.state")
    frrs = [router_settings("eth0", **keys) for keys in ({}, {"node": "../b"}, {"socket": "/x"})]
    assert {state_file(each).parent for each in frrs} == {state_directory}
    assert len({state_file(each) for each in frrs}) == 3
    monkeypatch.delenv("STATE_DIRECTORY")
    monkeypatch.setenv("XDG_STATE_HOME", "/state")
    assert state_file(frrs[0]).parent == Path("/state/linkdelay")


def test_bird_routes_by_the_raised_cost_throughout_a_prompt_restart(lab):
    a = lab.host("a")
    lab.connect(a, lab.host("b"))
    bird = RealBird(a, ["to-b"])
    settings = router_settings("to-b", **bird.settings)
    seen = []

    def metric():
        """Of BIRD's route to the link's own subnet."""
        found = re.search(r"\(150/(\d+)\)", bird.birdc("show route"))
        seen.append(found and int(found[1]))
        return seen[-1]

    def lsa_age():
        return int(bird.birdc("show ospf lsadb self").split()[-2])

    async def restart():
        async with driven(RouterOutput(settings), estimate("to-b", 3)):
            # With an LSA of this age, BIRD would send the next at once.
            await eventually(lambda: metric() == 30 and lsa_age() >= 5)
        assert bird.costs() == {"to-b": 10}
        seen.clear()
        await eventually(lambda: metric() and lsa_age() >= 2)
        async with driven(RouterOutput(settings)):
            await eventually(lambda: metric() == 30)
        assert min(seen) == 30

    # After a stall of the machine, the restart is no longer prompt.
    despite_stalls(lambda: asyncio.run(restart()))


# It runs when the daemon first imports scipy, which is the slow part of a start.
ON_IMPORT = """
import os, signal, sys
def hook(event, arguments):
    if event == "import" and arguments[0].startswith("scipy"):
        print(open({file!r}).read(), flush=True)
        {fault}
sys.addaudithook(hook)
"""


@pytest.mark.parametrize(
    ("cost_before", "fault", "status"),
    [(10, "signal.raise_signal(signal.SIGTERM)", 0), (10, "1 / 0", 1), (30, "1 / 0", 1)],
)
def test_costs_return_early_and_a_failed_start_takes_back_only_its_own_change(
    lab, tmp_path, cost_before, fault, status
):
    a = lab.host("a")
    lab.connect(a, lab.host("b"))
    bird = RealBird(a, ["to-b"])
    bird.include_file.write_text(f"define 'linkdelay_to-b' = {cost_before};")
    bird.birdc("configure")
    links = {"to-b": {"cost_seconds": 0.006, "idle_cost_seconds": 0.002}}
    saved = {"version": 1, "node": "a", "ts": time.time(), "links": links}
    state_file(router_settings("to-b", **bird.settings)).write_text(json.dumps(saved))
    keys = "".join(f'{key} = "{value}"\n' for key, value in bird.settings.items())
    config = tmp_path / "linkdelay.toml"
    config.write_text(f'[[routers]]\n{keys}node = "a"\ninterfaces = [{{name = "to-b", cost = 10}}]')
    program = patched(ON_IMPORT.format(file=str(bird.include_file), fault=fault))
    with a.entered():
        done = subprocess.run(
            [*program, "run", "--config", config], capture_output=True, text=True, timeout=120
        )
    assert "= 30;" in done.stdout
    assert (done.returncode, bird.costs()) == (status, {"to-b": cost_before})
