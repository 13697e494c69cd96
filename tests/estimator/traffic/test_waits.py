import pytest

from estimator.traffic.shapes import LOADS, SHAPES
from estimator.traffic.waits import solved_waits, tabulated_waits


@pytest.mark.parametrize("shape", range(len(SHAPES)))
def test_every_row_of_the_table_is_what_the_solvers_give(shape):
    for load in LOADS:
        solved = solved_waits(SHAPES[shape], float(load))
        assert tabulated_waits(shape, load) == pytest.approx(solved, 6e-3, 1e-4), load
