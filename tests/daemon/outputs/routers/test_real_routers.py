"""The output against a real BIRD and a real FRR."""

import signal

import pytest
from msgspec.structs import replace

from daemon.outputs.routers.output import RouterOutput
from tests.daemon.outputs.routers.driving import costs, driven, estimate, router_settings
from tests.support.polling import eventually
from tests.support.routers import RealBird, RealFrr

NAMES = "eth0", "to-b.7"
RAISED, CONFIGURED = {"eth0": 10, "to-b.7": 30}, {"eth0": 10, "to-b.7": 10}
LINKS = estimate("eth0", 1), estimate("to-b.7", 3)


@pytest.fixture
def host(lab, no_spacing):
    a, b = lab.host("a"), lab.host("b")
    for name in NAMES:
        lab.connect(a, b, (name, name))
    return a


def output_for(router, names=NAMES, **keys):
    return RouterOutput(router_settings(*names, **(router.settings | keys)))


@pytest.mark.parametrize("kind", [RealBird, RealFrr])
async def test_costs_are_set_survive_a_restart_and_are_put_back(host, kind):
    router = kind(host, NAMES)
    output = output_for(router, timeout_seconds=1, check_interval_seconds=0.3)
    async with driven(output, *LINKS):
        await eventually(lambda: costs(output) == RAISED)
        assert router.costs() == RAISED
        router.processes[-1].send_signal(signal.SIGSTOP)
        await eventually(lambda: "no answer in 1 s" in (output.problem or ""))
        router.kill()
        router.start()
        await eventually(lambda: output.problem is None and router.costs() == RAISED)
        output.reconfigure(replace(output.settings, timeout_seconds=8))
    assert router.costs() == CONFIGURED


@pytest.mark.parametrize("kind", [RealBird, RealFrr])
async def test_an_interface_that_is_down_or_unknown_holds_up_no_other(host, kind, caplog):
    router = kind(host, NAMES)
    host.run("ip link set eth0 down")
    await eventually(lambda: "eth0" not in router.costs())
    output = output_for(router, (*NAMES, "typo"))
    async with driven(output, *LINKS, estimate("typo", 2)):
        await eventually(lambda: output.updates)
        assert router.costs() == {"to-b.7": 30}
    assert "typo" in caplog.text
    assert kind is RealBird or "typo" not in router.vtysh("show running-config")


async def test_a_bird_that_is_down_at_shutdown_starts_with_the_configured_costs(host):
    router = RealBird(host, NAMES)
    output = output_for(router, ["to-b.7"])
    async with driven(output, *LINKS):
        await eventually(lambda: output.updates)
        router.kill()
    router.start()
    assert router.costs() == CONFIGURED


async def test_a_broken_bird_conf_is_reported(host):
    router = RealBird(host, NAMES)
    config = router.config_file.read_text()
    router.config_file.write_text(config + "nonsense;")
    output = output_for(router)
    async with driven(output, *LINKS):
        assert "refused `configure`" in await eventually(lambda: output.problem)
        assert router.costs() == CONFIGURED
        router.config_file.write_text(config)
        await eventually(lambda: costs(output) == RAISED)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("bird.conf", "is left alone"), ("no/file", "cannot write"), ("", "regular")],
)
async def test_only_a_file_of_costs_is_overwritten(tmp_path, name, cause):
    (tmp_path / "bird.conf").write_text("router id 1;\n")
    keys = {"socket": str(tmp_path / "bird.ctl"), "include_file": str(tmp_path / name)}
    output = RouterOutput(router_settings("eth0", kind="bird", **keys))
    assert not await output.restore()
    assert cause in output.problem
    assert {each.name: each.read_text() for each in tmp_path.iterdir()} == {
        "bird.conf": "router id 1;\n"
    }
