import re
import sys

import pytest

from daemon.common.errors import UserError
from daemon.demo.broker import embedded_broker
from tests.support.daemon import LINKDELAY, linkdelay
from tests.support.polling import wait_for
from tests.support.processes import Server, free_port
from tests.support.web import fetch


def test_the_demo_shows_links_and_a_route_that_moves(tmp_path):
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    command = [*LINKDELAY, "demo", "--listen", f"127.0.0.1:{port}"]
    with Server(command, port, tmp_path / "demo.log") as demo:
        demo.wait_for_log("The route from lon to fra is lon -> ams -> fra")
        assert f"{url}/metrics" in demo.log
        assert "mad-mil" in demo.log
        links = fetch(f"{url}/v1/links").json["links"]
        assert len(links) == 26
        cables = [link for link in links if link["propagation_basis"] == "configured"]
        assert len(cables) == 24
        assert all(0.002 < link["delay_seconds"] < 1 for link in cables)

        wait_for(lambda: "moved to lon -> par -> fra" in demo.log, "the move", seconds=90)
        route = fetch(f"{url}/v1/route", {"from": "lon", "to": "fra"}).json
        assert route["links"] == ["lon-par", "par-fra"]

        demo.wait_for_log("The traffic from fra to zur now goes")
        table = linkdelay("shares", "fra", "zur", "--url", url).stdout
        shares = dict(re.findall(r"^zur +(\S+) +\w+ +(\d+)%", table, re.MULTILINE))
        assert min(int(shares["fra-zur"]), int(shares["fra-par"])) > 10
        explained = " ".join(linkdelay("explain", "fra", "fra-par", "--url", url).stdout.split())
        assert re.search(r"The marginal delay is .* its share is .*\d+% to zur", explained)

        demo.wait_for_log("of delay in a modem behind mad-pmi")
        modem = fetch(f"{url}/v1/links/mad/mad-pmi").json
        assert modem["propagation_basis"] == "measured"
        # The answer takes 12 ms, and the probe as long again with 0.85 ms in the modem.
        assert modem["propagation_seconds"] == pytest.approx(0.0124, rel=0.02)
        assert modem["headroom_bps"] is None

        demo.wait_for_log("Voice goes first on ber-waw")
        voice, bulk = (
            fetch(f"{url}/v1/route", {"from": "ber", "to": "waw", "class": name}).json
            for name in ("voice", "bulk")
        )
        # Voice waits for at most one bulk packet of 3 ms, after 3 ms of propagation.
        assert 0.003 < voice["packet_delay_seconds"]["mean"] < 0.006
        assert bulk["packet_delay_seconds"]["mean"] > 0.012
        assert demo.stop() == 0
        assert "warning: node mad: mad-pmi has hidden_delay" in demo.log
        assert demo.log.count("warning") == demo.log.count("warning: node mad: mad-pmi")
        assert "Traceback" not in demo.log


async def test_without_its_extra_the_demo_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "amqtt.broker", None)
    with pytest.raises(UserError, match=r"\[demo\]"):
        await embedded_broker().__aenter__()
