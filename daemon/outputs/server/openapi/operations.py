"""What each route takes and gives. A test fails if this and the router disagree."""

from typing import Any, NamedTuple

from daemon.outputs.alto import directory, messages
from daemon.outputs.http.events import EVENT_STREAM, EventsQuery
from daemon.outputs.http.history import JSON_LINES, ChangesQuery
from daemon.outputs.http.links import LinkQuery, LinksQuery
from daemon.outputs.http.ospf import Explanation, Route
from daemon.outputs.http.queries import Query
from daemon.outputs.http.routes import CostsQuery, RouteQuery, SharesQuery, TableQuery
from daemon.outputs.journal.store import Found
from daemon.outputs.page import routes as page
from daemon.outputs.page.routing import FinderQuery
from daemon.outputs.server.openapi import bodies
from estimator import LinkDetail


class Operation(NamedTuple):
    """One method on one path.

    `response` is the answer's type, or the media type of a text. An operation with a `body` is a
    POST. `statuses` lists the codes that it has besides 200, 400 and 401. If `is_open`, it needs no
    token.
    """

    name: str
    path: str
    summary: str
    response: Any
    query: type[Query] | None = Query
    body: type[messages.Message] | None = None
    statuses: tuple[int, ...] = ()
    is_open: bool = False


PARAMETERS = {
    "from": "The node at which paths start.",
    "to": "The node at which the path ends.",
    "node": "A node's name.",
    "link": "A link's name.",
    "peer": "The node at the far end.",
    "status": "Only the links with this status.",
    "since": "The earliest time, in Unix seconds.",
    "until": "The latest time, in Unix seconds.",
    "kind": "Only the changes of this kind, such as route.",
    "offset": "How many to skip.",
    "limit": "The most to give.",
    "by": "Choose by damped cost, or by the 99th percentile of packet delay.",
    "add_bps": "Predict with this much more of the same traffic. Text such as 5Mbit/s works too.",
    "class": "The class of traffic that `add_bps` adds to, and that a route's figures are of.",
    "alternatives": "The most near-equal paths to add.",
    "links": "False leaves out the events of links. That and `to` need `from`.",
    "shares": "True adds the events of shares, which need `from`.",
    "metric": "A cost metric of RFC 7285 or RFC 9439.",
    "file": "A script, style sheet or icon.",
    "adding": "A rate with its unit, such as 5Mbit/s, to predict with.",
    "seen": "The `tick` of the last answer.",
}
PATH_TYPES: dict[str, Any] = {"metric": messages.Metric}

STATUSES = {
    204: "There has been no tick since.",
    400: "A parameter or the body is wrong, or too much is asked for.",
    401: "The daemon has a bearer token, and it is missing or wrong.",
    404: "A name is unknown.",
    413: "The body is over 1 MiB.",
    503: "Not now: `error` says why.",
}

_ONE_LINK = "/v1/links/{node}/{link}"
_ANY_OBJECT = dict[str, Any]

GROUPS = {
    "daemon": [
        Operation(
            "alive", "/healthz", "Whether the process answers", bodies.Alive, None, is_open=True
        ),
        Operation(
            "ready",
            "/readyz",
            "Whether every source is up",
            bodies.Ready,
            None,
            is_open=True,
            statuses=(503,),
        ),
        Operation("metrics", "/metrics", "Prometheus metrics", "text/plain", None),
        Operation("openapi", "/openapi.json", "This description", _ANY_OBJECT, None),
    ],
    "links": [
        Operation("links", "/v1/links", "Estimates, by node and link", bodies.Links, LinksQuery),
        Operation(
            "link",
            _ONE_LINK,
            "One link's lines and distributions",
            LinkDetail,
            LinkQuery,
            statuses=(503,),
        ),
        Operation(
            "explain",
            f"{_ONE_LINK}/explain",
            "Why a link costs what it does",
            Explanation,
            statuses=(503,),
        ),
    ],
    "routes": [
        Operation("route", "/v1/route", "The best path", Route, RouteQuery, statuses=(404, 503)),
        Operation(
            "next_hops",
            "/v1/routes",
            "A node's next hops",
            bodies.NextHops,
            TableQuery,
            statuses=(404,),
        ),
        Operation(
            "shares",
            "/v1/shares",
            "How a node splits its traffic",
            bodies.Shares,
            SharesQuery,
            statuses=(404,),
        ),
        Operation(
            "costs", "/v1/costs", "The cost matrix", bodies.CostMatrix, CostsQuery, statuses=(404,)
        ),
        Operation("events", "/v1/events", "The state, then its changes", EVENT_STREAM, EventsQuery),
    ],
    "history": [
        Operation("changes", "/v1/changes", "What changed, and why", Found, ChangesQuery),
        Operation("reports", "/v1/reports", "Each report from now on, as a recording", JSON_LINES),
    ],
    "alto": [
        Operation("alto", "/alto", "The directory of resources", messages.Directory),
        Operation("alto_directory", "/alto/directory", "The same directory", messages.Directory),
        Operation("network_map", directory.NETWORK_MAP, "Nodes' prefixes", messages.NetworkMap),
        Operation(
            "cost_map",
            directory.COST_MAP + "/{metric}",
            "Costs between all PIDs",
            messages.CostMap,
            statuses=(503,),
        ),
        Operation(
            "filtered_cost_map",
            directory.COST_MAP,
            "Costs between some PIDs",
            messages.CostMap,
            body=messages.CostMapFilter,
            statuses=(413, 503),
        ),
        Operation(
            "endpoint_cost",
            directory.ENDPOINT_COST,
            "Costs between addresses",
            messages.EndpointCostMap,
            body=messages.EndpointCostParams,
            statuses=(413, 503),
        ),
        Operation(
            "endpoint_property",
            directory.ENDPOINT_PROPERTY,
            "The PIDs of addresses",
            messages.EndpointProperties,
            body=messages.EndpointPropParams,
            statuses=(413,),
        ),
    ],
    "page": [
        Operation("page", "/", "The web page", "text/html", None, is_open=True),
        Operation(
            "page_file",
            "/page/{file}",
            "One of its files",
            "*/*",
            None,
            statuses=(401,),
            is_open=True,
        ),
        Operation(
            "page_overview",
            "/page/overview",
            "All links, for the page alone: this answer changes with it",
            _ANY_OBJECT,
            page.OverviewQuery,
            statuses=(204,),
        ),
        Operation(
            "page_link",
            "/page/link",
            "One link's history, for the page alone: this answer changes with it",
            _ANY_OBJECT,
            page.LinkQuery,
            statuses=(404, 503),
        ),
        Operation(
            "page_route",
            "/page/route",
            "A route with its shares, for the page alone: this answer changes with it",
            _ANY_OBJECT,
            FinderQuery,
            statuses=(404, 503),
        ),
    ],
}
