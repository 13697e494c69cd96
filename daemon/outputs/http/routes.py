"""`/v1/route`, `/v1/routes`, `/v1/shares` and `/v1/costs`: paths, next hops and the cost matrix."""

from functools import partial

from aiohttp import web
from msgspec import field, structs

from daemon.outputs.http.answers import answer, in_pieces, stream
from daemon.outputs.http.context import CONTEXT, current_snapshot, solve
from daemon.outputs.http.ospf import Route
from daemon.outputs.http.ospf_choice import ospf_choice
from daemon.outputs.http.queries import PagedQuery, Query, page_facts, read_query
from estimator import Alternatives, Amount, RouteBy

MAX_COSTS_PER_PAGE = 250_000

routes = web.RouteTableDef()


class TableQuery(Query, frozen=True, kw_only=True):
    source: str = field(name="from")


class RouteQuery(TableQuery, frozen=True, kw_only=True):
    to: str
    by: RouteBy = "cost"
    add_bps: Amount = 0.0
    alternatives: Alternatives = 0
    class_name: str | None = field(name="class", default=None)


class SharesQuery(TableQuery, frozen=True, kw_only=True):
    to: str | None = None


class CostsQuery(PagedQuery, frozen=True, kw_only=True):
    source: str | None = field(name="from", default=None)


@routes.get("/v1/route")
async def route(request: web.Request) -> web.Response:
    query = read_query(request, RouteQuery)
    snapshot = await current_snapshot(request)
    find = partial(
        snapshot.network.route,
        query.source,
        query.to,
        by=query.by,
        add_bps=query.add_bps,
        alternatives=query.alternatives,
        class_name=query.class_name,
    )
    # A plain route is one search, and must not wait behind those that solve or compare.
    is_plain = query.by == "cost" and not query.add_bps and not query.alternatives
    found = find() if is_plain else await solve(request, find)
    ospf = None
    if routers := request.app[CONTEXT].routers:
        # This searches the whole network twice, which is too long for the loop in a large fleet.
        ospf = await request.app[CONTEXT].listing.run(ospf_choice, routers, snapshot, found)
    return answer(Route(**structs.asdict(found), ospf=ospf))


@routes.get("/v1/routes")
async def table(request: web.Request) -> web.Response:
    query = read_query(request, TableQuery)
    network = (await current_snapshot(request)).network
    entries = await request.app[CONTEXT].listing.run(network.table, query.source)
    return answer({"from": query.source, "routes": entries})


@routes.get("/v1/shares")
async def shares(request: web.Request) -> web.Response:
    query = read_query(request, SharesQuery)
    snapshot = await current_snapshot(request)
    found = await request.app[CONTEXT].listing.run(snapshot.shares, query.source)
    if query.to is not None:
        # This refuses an unknown node. One that is only out of reach has no shares.
        snapshot.network.route(query.to, query.to)
        found = {query.to: found[query.to]} if query.to in found else {}
    return answer({"from": query.source, "shares": found})


@routes.get("/v1/costs")
async def costs(request: web.Request) -> web.StreamResponse:
    query = read_query(request, CostsQuery)
    network = (await current_snapshot(request)).network
    sources = network.nodes
    if query.source is not None:
        # An unknown node must be refused before the answer begins.
        network.costs(query.source)
        sources = (query.source,)
    most = max(MAX_COSTS_PER_PAGE // max(len(network.nodes), 1), 1)
    end = query.offset + min(query.limit or most, most)
    rows = ({source: network.costs(source)} for source in sources[query.offset : end])
    return await stream(
        request, in_pieces(page_facts(len(sources), end), "costs", rows, empty=b"{}")
    )
