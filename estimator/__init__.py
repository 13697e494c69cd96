"""Turns the queue state of links into estimates, costs and routes, with no I/O and no clock.

`Engine.observe` stores reports, and `Engine.tick` gives an immutable `Snapshot`. `tick.py` shows
the steps between them.

The names in `__all__` are the public API. Those imported as `name as name` are for the `daemon`
package, which imports nothing from the modules inside, and they may change.

Reports and settings are imported at once. The rest is listed in `numerical.py` and is imported on
first use, so that the agent, which only writes reports, does not load numpy and scipy.
"""

import importlib.util
from typing import TYPE_CHECKING

from estimator.names import nearest_name as nearest_name
from estimator.report import (
    MAX_PROBES_PER_REPORT as MAX_PROBES_PER_REPORT,
    Amount as Amount,
    Dispatch as Dispatch,
    LineState,
    LinkState,
    Name as Name,
    Probe,
    Probes,
    QueueState,
    Reason as Reason,
    Refusal,
    RefusedError as RefusedError,
    Report,
    Seconds as Seconds,
    quoted as quoted,
)
from estimator.report.counter_sums import CounterSum as CounterSum
from estimator.report.probes import MAX_TARGETS as MAX_TARGETS, Target
from estimator.settings import (
    MIN_RATE_BPS as MIN_RATE_BPS,
    ClassSettings,
    CostSettings,
    Count as Count,
    Duration as Duration,
    Limits,
    LineSettings,
    LinkSettings,
    MultipathSettings,
    Settings,
    ShareSettings,
    TrafficSettings,
)

if TYPE_CHECKING:
    from estimator.numerical import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        # Python also asks here for a submodule that it has not imported yet.
        if name[:1].isalpha() and not importlib.util.find_spec(f"{__name__}.{name}"):
            numerical = importlib.import_module("estimator.numerical")
            if hasattr(numerical, name):
                return getattr(numerical, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [  # noqa: F405
    "ClassEstimate",
    "ClassSettings",
    "CostSettings",
    "Engine",
    "Explanation",
    "Limits",
    "LineSettings",
    "LineState",
    "LinkDetail",
    "LinkEstimate",
    "LinkSettings",
    "LinkState",
    "MultipathSettings",
    "Probe",
    "Probes",
    "QueueState",
    "Refusal",
    "Report",
    "Route",
    "Settings",
    "ShareSettings",
    "Snapshot",
    "Target",
    "TrafficSettings",
    "UnknownNameError",
    "convert_report",
    "decode_reports",
]
