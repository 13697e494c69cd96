"""The package's exports that need numpy or scipy. `estimator` imports them on first use."""

from estimator.arrays import Floats as Floats, nullable as nullable
from estimator.costs.link import Price as Price
from estimator.engine import Engine as Engine
from estimator.estimate import (
    WARNINGS as WARNINGS,
    ClassEstimate as ClassEstimate,
    Explanation as Explanation,
    LineEstimate as LineEstimate,
    LinkDetail as LinkDetail,
    LinkEstimate as LinkEstimate,
    LinkFailure as LinkFailure,
    Percentiles as Percentiles,
    Status as Status,
    UnknownNameError as UnknownNameError,
)
from estimator.fleet.advertiser import Advertiser as Advertiser
from estimator.fleet.message import CostMessage as CostMessage, decode_message as decode_message
from estimator.ingest.decoding import (
    MAX_FAULTS_PER_PAYLOAD as MAX_FAULTS_PER_PAYLOAD,
    convert_report as convert_report,
    decode_reports as decode_reports,
)
from estimator.ingest.records import COUNTERS as COUNTERS
from estimator.routes.graph import Graph as Graph
from estimator.routes.results import (
    MAX_ALTERNATIVES as MAX_ALTERNATIVES,
    Alternatives as Alternatives,
    Path as Path,
    Route as Route,
    RouteBy as RouteBy,
    TableEntry as TableEntry,
)
from estimator.routes.sweeps import Paths as Paths
from estimator.shares.links import is_full as is_full, is_sound as is_sound
from estimator.shares.network import ShareTable as ShareTable
from estimator.shares.step import RouteShares as RouteShares
from estimator.snapshot import Snapshot as Snapshot
