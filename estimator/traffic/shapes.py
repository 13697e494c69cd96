"""The kinds of traffic that a link is compared with.

Each kind is bursts that start as a Poisson process. The size of the bursts only scales the waits,
which otherwise depend on the shape and the load alone. So each shape is solved once, for a table.
"""

from typing import Literal, NamedTuple

import numpy as np

Model = Literal["independent", "batch", "moving_average", "on_off"]


class Shape(NamedTuple):
    model: Model
    # The link's rate over the rate within a burst; 0 for a burst that arrives all at once.
    spread: float = 0.0
    # Bursts all have one length; otherwise their lengths are geometric.
    fixed: bool = False
    # The share of the packets that come in bursts. The others come singly.
    share: float = 1.0


SHAPES = (
    Shape("independent"),
    Shape("batch"),
    Shape("batch", fixed=True),
    *(Shape("batch", share=share) for share in (0.7, 0.5, 0.33, 0.2, 0.1, 0.05)),
    *(Shape("moving_average", spread, fixed=True) for spread in (1, 0.25, 0.5, 2, 4)),
    *(Shape("on_off", spread) for spread in (1, 0.25, 0.5, 1.5, 2, 3, 4, 6, 8, 11, 16)),
)
INDEPENDENT, BATCH = 0, 1
# Where each shape is solved. At 1 all shapes agree.
LOADS = np.array([0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.88, 0.95])
