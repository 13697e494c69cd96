"""Turns the queue state of links into estimates, costs and routes, with no I/O and no clock.

`Engine.observe` stores reports, and `Engine.tick` gives an immutable `Snapshot`. `tick.py` shows
the steps between them.

The names in `__all__` are the public API. Those imported as `name as name` are for the `daemon`
package, which imports nothing from the modules inside, and they may change.
"""

from estimator.arrays import Floats as Floats, nullable as nullable
from estimator.engine import Engine
from estimator.estimate import (
    WARNINGS as WARNINGS,
    ClassEstimate,
    Explanation,
    LineEstimate as LineEstimate,
    LinkDetail,
    LinkEstimate,
    Percentiles as Percentiles,
    Status as Status,
    UnknownNameError,
)
from estimator.fleet.advertiser import Advertiser as Advertiser
from estimator.fleet.message import CostMessage as CostMessage, decode_message as decode_message
from estimator.ingest.decoding import (
    MAX_FAULTS_PER_PAYLOAD as MAX_FAULTS_PER_PAYLOAD,
    convert_report,
    decode_reports,
)
from estimator.ingest.records import COUNTERS as COUNTERS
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
from estimator.routes.graph import Graph as Graph
from estimator.routes.results import (
    MAX_ALTERNATIVES as MAX_ALTERNATIVES,
    Alternatives as Alternatives,
    Path as Path,
    Route,
    RouteBy as RouteBy,
    TableEntry as TableEntry,
)
from estimator.routes.sweeps import Paths as Paths
from estimator.settings import (
    MIN_RATE_BPS as MIN_RATE_BPS,
    ClassSettings,
    CostSettings,
    Count as Count,
    Duration as Duration,
    Limits,
    LineSettings,
    LinkSettings,
    Settings,
    TrafficSettings,
)
from estimator.snapshot import Snapshot

__all__ = [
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
    "Probe",
    "Probes",
    "QueueState",
    "Refusal",
    "Report",
    "Route",
    "Settings",
    "Snapshot",
    "TrafficSettings",
    "UnknownNameError",
    "convert_report",
    "decode_reports",
]
