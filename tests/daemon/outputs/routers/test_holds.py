"""A real BIRD keeps what its operator did by hand."""

import asyncio
import time

import pytest
from msgspec.structs import replace

from daemon.outputs.routers.bird import config_file
from daemon.outputs.routers.bird.config_file import read_config
from daemon.outputs.routers.discovery import find_router
from daemon.outputs.routers.output import RouterOutput
from tests.daemon.outputs.routers.driving import costs, driven, estimate, metric, router_settings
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
    return list(metric(output, "held_off"))


async def wants(bird, feed, cost):
    """Ask for a cost, and wait until the output has tried to set it more than once."""
    feed.links = [estimate("to-b", cost / 10)]
    await eventually(lambda: f"= {cost};" in bird.include_file.read_text())
    await feed.wait()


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
        await eventually(lambda: costs(output) == {"to-b": 20})
        bird.birdc(command)
        states = bird.protocols()
        await eventually(lambda: reasons(output) == [reason])
        await wants(bird, feed, 30)
        assert bird.protocols() == states
        assert ("unconfirmed" in bird.birdc("configure status")) == (reason == "configure_timeout")
        assert bird.costs() == costs(output) == {"to-b": 20}
        assert (output.problem, output.failures) == (None, 0)
        assert said in output.held_off
        assert metric(output, "frozen_costs") == {"": 1}
        assert caplog.text.count(said) == 1
        bird.birdc(reverse)
        await eventually(lambda: costs(output) == {"to-b": 30} and not reasons(output))
        assert bird.costs() == {"to-b": 30}


async def test_an_edit_is_rolled_back_on_time_and_is_not_loaded_again(host, lab):
    """Each remedy has a BIRD of its own, and they wait for their rollbacks together."""
    other = lab.host("a")
    lab.connect(other, lab.host("b"))
    birds = [RealBird(each, ["to-b"], PROTOCOLS) for each in (host, other)]
    await asyncio.gather(*map(rolled_back, birds, ["correct the file", "configure"]))


async def rolled_back(bird, remedy):
    output, config = output_for(bird), bird.config_file.read_text()
    async with driven(output, estimate("to-b", 1)) as feed:
        await eventually(lambda: costs(output) == {"to-b": 10})
        await wants(bird, feed, 10)
        bird.config_file.write_text(config + EDIT)
        bird.birdc("configure timeout 3")
        feed.links = [estimate("to-b", 2)]
        await eventually(lambda: reasons(output) == ["configure_timeout"])
        assert "edit" in bird.protocols()
        await eventually(lambda: reasons(output) == ["rolled_back"])
        await wants(bird, feed, 30)
        assert "edit" not in bird.protocols()
        if remedy == "correct the file":
            bird.config_file.write_text(config)
        else:
            bird.birdc("configure")
        await eventually(lambda: costs(output) == {"to-b": 30} and not reasons(output))


@pytest.mark.parametrize(("edit", "ending"), [(EDIT, "confirm"), ("", "undo")])
async def test_a_confirmed_edit_or_a_rollback_of_nothing_ends_the_hold(bird, edit, ending):
    output = output_for(bird)
    if edit:
        bird.config_file.write_text(bird.config_file.read_text() + edit)
    bird.birdc("configure timeout 300")
    async with driven(output, estimate("to-b", 3)):
        await eventually(lambda: reasons(output) == ["configure_timeout"])
        bird.birdc(f"configure {ending}")
        await eventually(lambda: costs(output) == {"to-b": 30})


@pytest.mark.parametrize("ratio", [1, 3])
async def test_a_stop_holds_off_too_and_leaves_the_configured_costs_in_the_file(bird, ratio):
    output = output_for(bird)
    async with driven(output, estimate("to-b", ratio)):
        await eventually(lambda: costs(output) == {"to-b": 10 * ratio})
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


@pytest.mark.parametrize("place", ["config_file", "include_file"])
async def test_a_drain_by_hand_stays_until_it_is_taken_back(bird, place):
    file, output = getattr(bird, place), output_for(bird)

    def edit(old, new):
        file.write_text(file.read_text().replace(old, new))
        bird.birdc("configure")

    constant = "cost 'linkdelay_to-b'"
    drain, undo = {
        "config_file": [(constant, "cost 65535"), ("cost 65535", constant)],
        "include_file": [("= 20;", "= 65535;"), ("= 65535;", "= 10;")],
    }[place]
    async with driven(output, estimate("to-b", 2)) as feed:
        await eventually(lambda: costs(output) == {"to-b": 20})
        edit(*drain)
        feed.links = [estimate("to-b", 3)]
        await eventually(
            lambda: metric(output, "operator_holds") and costs(output)["to-b"] == 65535
        )
        await feed.wait()
        assert (bird.costs(), output.problem) == ({"to-b": 65535}, None)
        edit(*undo)
        await eventually(lambda: bird.costs() == {"to-b": 30})


async def test_a_peer_that_bird_stops_by_itself_is_given_as_the_reason(lab):
    a, b = lab.host("a"), lab.host("b")
    near, far = lab.connect(a, b)
    session = (
        "protocol bgp upstream {{ local as {}; neighbor {} as {}; connect delay time 1; {}; }}"
    )
    routes = "protocol static { ipv4; route 10.1.0.0/24 blackhole; route 10.2.0.0/24 blackhole; }"
    RealBird(b, ["to-a"], routes + session.format(2, near, 1, "ipv4 { import none; export all; }"))
    limited = "ipv4 { import all; import limit 1; export none; }"
    bird = RealBird(a, ["to-b"], session.format(1, far, 2, limited))
    await eventually(lambda: bird.protocols()["upstream"] == "down")
    output = output_for(bird)
    async with driven(output, estimate("to-b", 3)):
        said = await eventually(lambda: output.held_off)
    assert "BIRD has stopped protocol 'upstream' by itself" in said
    assert "Route limit exceeded" in said
    assert "`birdc enable upstream`" in said
    with a.entered():
        _, notes = await find_router()
    assert "BIRD disables protocol 'upstream' if it passes its limit" in notes[0]


async def test_bird_conf_is_read_again_only_when_it_has_changed(bird, monkeypatch):
    """However long that takes, no attempt fails."""
    reads = []

    def slowly(file):
        reads.append(file)
        time.sleep(1.2 if len(reads) == 1 else 0)
        return read_config(file)

    monkeypatch.setattr(config_file, "read_config", slowly)
    bird.config_file.write_text(bird.config_file.read_text() + '\ninclude "*.more";')
    output = output_for(bird, timeout_seconds=1)
    async with driven(output, estimate("to-b", 2)) as feed:
        await eventually(lambda: output.updates)
        output.reconfigure(replace(output.settings, timeout_seconds=8))
        await wants(bird, feed, 30)
        assert len(reads) == 1
        (bird.folder / "new.more").touch()
        await eventually(lambda: len(reads) == 2)
    assert (len(reads), output.failures) == (2, 0)


def test_long_lists_of_prefixes_hide_no_statement(tmp_path):
    prefixes = [f"10.{n // 256}.{n % 256}.0/24" for n in range(2500)]
    routes = "".join(f"route {each} blackhole;\n" for each in prefixes)
    (tmp_path / "bird.conf").write_text(f"""
        define ALL = [ {", ".join(each + "{24,32}" for each in prefixes)} ];
        protocol static one {{ {routes} disabled; {routes} }}
        protocol static two {{ {routes} route ::/0 blackhole {{ igp_metric = 'linkdelay_x'; }};
            ipv6 {{ import limit 5 action block; }}; }}
        protocol static three {{ {routes} ipv4 {{ receive limit 5; }}; }}
    """)
    config = read_config(tmp_path / "bird.conf")
    assert config.disabled == {"one": True, "two": False, "three": False}
    assert (config.limited, config.used_outside_ospf) == ({"three"}, {"linkdelay_x": True})


def test_a_file_that_includes_itself_is_refused(tmp_path):
    (tmp_path / "bird.conf").write_text('include "bird.conf";')
    with pytest.raises(OSError, match="nested too deeply"):
        read_config(tmp_path / "bird.conf")
