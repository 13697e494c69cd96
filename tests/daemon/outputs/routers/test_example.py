"""The complete example of docs/routers.md, with its files moved into a temporary folder."""

import re
import shlex

from daemon.config import load_config
from tests.support.daemon import Daemon, linkdelay
from tests.support.polling import wait_for
from tests.support.routers import RealBird
from tests.test_docs import ROOT, blocks

PAGE = ROOT / "docs" / "routers.md"
COSTS = {"eth0": 100, "eth1": 100, "wg0": 250}


def test_the_example_works_as_it_is_written(lab, tmp_path):
    def moved(text):
        return re.sub("/etc/linkdelay|/var/lib", str(tmp_path), text)

    def succeeds(command):
        done = linkdelay(*command[1:])
        assert done.returncode == 0, done.stderr
        return done.stdout

    [toml], [bird_conf] = (map(moved, blocks(PAGE, each)) for each in ("toml", "bird"))
    commands = moved("".join(blocks(PAGE, "sh"))).splitlines()
    init, restore_costs, check_config, run = map(shlex.split, commands)
    file = tmp_path / "linkdelay.toml"

    lon, other = lab.host("lon"), lab.host("other")
    far = {name: lab.connect(lon, other, (name, name))[1] for name in COSTS}
    # Like a WireGuard interface, wg0 has no rate.
    for name in ("eth0", "eth1"):
        lon.tbf(name, rate_bps=2e6, limit_bytes=20_000)
    bird = RealBird(lon, COSTS)
    plain = re.sub(r"'linkdelay_(\w+)'", lambda found: str(COSTS[found[1]]), bird_conf)
    bird.config_file.write_text(plain.partition("\n")[2])
    bird.birdc("configure")

    with lon.entered():
        printed = succeeds(init)
        written = load_config(file)
        file.write_text(f'{toml}socket = "{bird.socket}"\n')
        assert load_config(file).agent == written.agent
        needed = [line.strip() for line in bird_conf.splitlines() if "linkdelay" in line]
        assert [line.strip() for line in moved(printed).splitlines() if ";" in line][-4:] == needed

        succeeds(restore_costs)
        bird.config_file.write_text(bird_conf)
        assert "Reconfigured" in bird.birdc("configure")
        assert bird.costs() == COSTS
        file.write_text(file.read_text().replace("dry_run = true", "min_interval_seconds = 0.2"))
        succeeds(check_config)

        lon.send(far["eth0"], other.receive().port, rate_bps=4e6, seconds=120)
        with Daemon(tmp_path, *run[2:], "--interval", "0.25") as daemon:
            wait_for(lambda: bird.costs()["eth0"] > 100, "the cost to rise")
            assert daemon.link("lon", "wg0")["status"] == "ok"
            counted = (each for each in daemon.samples() if each.name == "linkdelay_reports_total")
            assert {each.labels["result"] for each in counted if each.value} == {"accepted"}
            assert daemon.stop() == 0
    assert bird.costs() == COSTS
