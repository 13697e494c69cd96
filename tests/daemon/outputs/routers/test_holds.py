"""A real BIRD keeps what its operator did by hand."""

import pytest

from daemon.outputs.routers.bird.config_file import read_config
from daemon.outputs.routers.metrics import router_metrics
from daemon.outputs.routers.output import RouterOutput
from tests.daemon.outputs.routers.driving import driven, estimate, router_settings
from tests.support.polling import eventually
from tests.support.routers import RealBird

PROTOCOLS = """
    protocol bgp peer1 { local as 1; neighbor 10.77.1.2 as 1; ipv4; }
    protocol static spare { disabled; ipv4; }
"""
EDIT = "protocol static edit { ipv4; }\n"


@pytest.fixture
def host(lab):
    a = lab.host("a")
    lab.connect(a, lab.host("b"))
    return a


@pytest.fixture
def bird(host):
    return RealBird(host, ["to-b"], PROTOCOLS)


def output_for(bird, **keys):
    return RouterOutput(router_settings("to-b", **bird.settings, **keys))


def reasons(output):
    samples = [s for family in router_metrics([output]) for s in family.samples]
    return [s.labels["reason"] for s in samples if s.name.endswith("held_off") and s.value]


async def wants(bird, feed, cost):
    """Ask for a cost, and wait until the output has tried to set it more than once."""
    feed.links = [estimate("to-b", cost / 10)]
    await eventually(lambda: f"= {cost};" in bird.include_file.read_text())
    goal = feed.ticks + 10
    await eventually(lambda: feed.ticks >= goal)


@pytest.mark.parametrize(
    ("command", "reverse", "reason", "said"),
    [
        ("disable peer1", "enable peer1", "protocol_disabled", "'peer1' is disabled"),
        ("enable spare", "disable spare", "protocol_enabled", "'spare' is running"),
        ("configure timeout 300", "configure confirm", "configure_timeout", "its rollback"),
    ],
)
async def test_costs_wait_for_the_operator(bird, caplog, command, reverse, reason, said):
    output = output_for(bird)
    async with driven(output, estimate("to-b", 2)) as feed:
        await eventually(lambda: output.costs == {"to-b": 20})
        bird.birdc(command)
        states = bird.protocols()
        await eventually(lambda: reasons(output) == [reason])
        await wants(bird, feed, 30)
        assert bird.protocols() == states
        assert ("unconfirmed" in bird.birdc("configure status")) == (reason == "configure_timeout")
        assert bird.costs() == output.costs == {"to-b": 20}
        assert (output.problem, output.failures) == (None, 0)
        assert said in output.held_off
        assert caplog.text.count(said) == 1
        bird.birdc(reverse)
        await eventually(lambda: output.costs == {"to-b": 30} and not reasons(output))
        assert bird.costs() == {"to-b": 30}


async def test_an_edit_is_rolled_back_on_time_and_is_not_loaded_again(bird):
    output, config = output_for(bird), bird.config_file.read_text()
    async with driven(output, estimate("to-b", 1)) as feed:
        await eventually(lambda: output.updates)
        await wants(bird, feed, 10)
        bird.config_file.write_text(config + EDIT)
        bird.birdc("configure timeout 3")
        feed.links = [estimate("to-b", 2)]
        await eventually(lambda: reasons(output) == ["configure_timeout"])
        assert "edit" in bird.protocols()
        await eventually(lambda: reasons(output) == ["rolled_back"])
        await wants(bird, feed, 30)
        assert "edit" not in bird.protocols()
        bird.config_file.write_text(config)
        await eventually(lambda: output.costs == {"to-b": 30})


@pytest.mark.parametrize(("edit", "ending"), [(EDIT, "confirm"), ("", "undo")])
async def test_a_confirmed_edit_or_a_rollback_of_nothing_ends_the_hold(bird, edit, ending):
    output = output_for(bird)
    if edit:
        bird.config_file.write_text(bird.config_file.read_text() + edit)
    bird.birdc("configure timeout 300")
    async with driven(output, estimate("to-b", 3)):
        await eventually(lambda: reasons(output) == ["configure_timeout"])
        bird.birdc(f"configure {ending}")
        await eventually(lambda: output.costs == {"to-b": 30})


@pytest.mark.parametrize("ratio", [1, 3])
async def test_a_stop_holds_off_too_and_leaves_the_configured_costs_in_the_file(bird, ratio):
    output = output_for(bird)
    async with driven(output, estimate("to-b", ratio)):
        await eventually(lambda: output.updates)
        bird.birdc("disable peer1")
    assert bird.protocols()["peer1"] == "down"
    assert output.needs_restoring == (ratio > 1)
    bird.birdc("configure")
    assert bird.costs() == {"to-b": 10}


async def test_without_bird_conf_every_stopped_protocol_may_have_been_disabled_by_hand(bird):
    output = output_for(bird, config_file=str(bird.folder / "absent.conf"))
    async with driven(output, estimate("to-b", 3)):
        assert "absent.conf: No such file" in await eventually(lambda: output.held_off)
        assert bird.costs() == {"to-b": 10}


def test_the_protocols_that_bird_conf_disables_are_those_that_bird_leaves_down(host, tmp_path):
    (tmp_path / "a.conf").write_text('protocol static included {\ninclude "switch";\nipv4; }')
    (tmp_path / "switch").write_text("disabled on;")
    (tmp_path / ".hidden.conf").write_text("protocol static hidden { disabled; ipv4; }")
    config = f"""
        include "{tmp_path}/*.conf";
        define ONE = 1; define ALSO = ONE; define NAUGHT = 0;
        template static asleep {{ disabled; ipv4; }}
        filter some {{ if net.len > 8 then {{ print "}} disabled;"; accept; }} reject; }}
        protocol static inherits from asleep {{ }}
        protocol static overrides from asleep {{ disabled no; }}
        protocol static static2 {{ ipv4; description "disabled; # /*"; }}
        protocol static from asleep {{ }}
        protocol static {{ ipv4 {{ import filter some; }}; disabled yes; }}
        protocol static {{ ipv4; # disabled;
            /* disabled;
            }} */ }}
        protocol static 'odd-name.1' {{ipv4;disabled;}}
        protocol static constant {{ ipv4; disabled ALSO; }}
        protocol static nought0 {{ ipv4; disabled NAUGHT; }}
        protocol ospf v3 {{ disabled; area 0 {{ }}; }}
        protocol rip ng named {{ disabled 1; ipv6; }}
        protocol direct {{ disabled; }}
    """
    bird = RealBird(host, ["to-b"], config)
    down = {name: state == "down" for name, state in bird.protocols().items()}
    assert sum(down.values()) == 9
    assert read_config(bird.config_file).disabled == down | {"asleep": True}


def test_a_file_that_includes_itself_is_refused(tmp_path):
    (tmp_path / "bird.conf").write_text('include "bird.conf";')
    with pytest.raises(OSError, match="nested too deeply"):
        read_config(tmp_path / "bird.conf")
