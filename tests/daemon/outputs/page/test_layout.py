import math
from itertools import combinations

import pytest

from tests.daemon.outputs.page.reading import call


@pytest.fixture
def lay_out(page, made_up):
    """The places after each of a series of networks, which are lists of pairs."""
    page.goto(made_up.url)
    script = """
      const layout = new m.Layout(), found = [];
      for (const pairs of argument) {
        const links = pairs.map(([node, peer]) => ({node, peer}));
        const places = await layout.place({nodes: [...new Set(pairs.flat())].sort(), links});
        found.push(Object.fromEntries([...places].map(([name, {x, y}]) => [name, [x, y]])));
      }
      return found;
    """
    return lambda *networks: call(page, "layout", script, [list(map(list, n)) for n in networks])


def grid(size):
    cells = [(x, y) for x in range(size) for y in range(size - 1)]
    across = [(f"{y},{x}", f"{y + 1},{x}") for x, y in cells]
    return across + [(f"{x},{y}", f"{x},{y + 1}") for x, y in cells]


def test_nodes_keep_apart_and_neighbours_near(lay_out):
    shapes = {
        "grid": grid(7),
        "line": [(str(n), str(n + 1)) for n in range(9)],
        "star": [("hub", str(n)) for n in range(12)],
        "full mesh": list(combinations("abcdefg", 2)),
        "leaves and spines": [(f"leaf{n}", spine) for n in range(16) for spine in "abcd"],
        "islands": [*((f"a{n}", f"b{n}") for n in range(9)), ("alone", "alone")],
    }
    for name, pairs in shapes.items():
        (places,) = lay_out(pairs)
        assert min(math.dist(*two) for two in combinations(places.values(), 2)) > 0.3, name
        assert max(math.dist(places[one], places[other]) for one, other in pairs) < 2.5, name


def test_the_layout_is_repeatable_and_small_changes_move_nothing(lay_out):
    before, after = lay_out(grid(5), [*grid(5)[3:], ("new", "2,2"), ("0,0", "4,4")])
    assert lay_out(grid(5)) == [before]
    assert math.dist(after.pop("new"), before["2,2"]) < 1
    assert after == before
