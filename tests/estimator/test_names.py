import pytest

from estimator import nearest_name
from tests.estimator.reports import fed, queued

NODES = ["par", "r1.lon.example.net", "zürich", "10.0.0.1"]


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("PAR.example.net", "par"),
        (" par\u200b", "par"),
        ("R1", "r1.lon.example.net"),
        ("Zu\u0308rich", "zürich"),
        ("r1.ams.example.net", None),
        ("10.0.0.2", None),
        ("10", None),
        ("par2", None),
    ],
)
def test_the_name_that_was_meant_is_found(name, meant):
    assert nearest_name(name, NODES) == meant


def test_only_a_peer_that_is_nearly_a_node_gets_the_warning():
    peers = "PAR.example.net", "par", "ams"
    snapshot = fed(
        [*(queued(1, peer=peer) for peer in peers), queued(1, node="par", peer="a")]
    ).tick(5)
    warned = {each.peer: each.warnings for each in snapshot.links if each.warnings}
    assert warned == {"PAR.example.net": ("peer_unknown",)}
    assert snapshot.detail("a", "a-PAR.example.net").similar_node == "par"
