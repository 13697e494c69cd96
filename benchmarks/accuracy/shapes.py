"""Solves each traffic shape at each load with `queueing`, and writes the estimator's table.

python -m benchmarks.accuracy.shapes
"""

from pathlib import Path

from estimator.delay.distribution import LEVELS
from estimator.traffic.shapes import LOADS, SHAPES
from estimator.traffic.waits import TABLE_FILE, solved_waits


def main() -> None:
    lines = ["shape,load," + ",".join(f"{level:g}" for level in LEVELS)]
    for number, shape in enumerate(SHAPES):
        for load in LOADS.tolist():
            waits = (f"{round(wait, 4):.3g}" for wait in solved_waits(shape, load))
            lines.append(",".join([str(number), f"{load:g}", *waits]))
    Path(str(TABLE_FILE)).write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
