"""ALTO's resources over HTTP."""

import asyncio
import contextlib
import functools
from collections.abc import Sequence
from typing import get_args

import msgspec
from aiohttp import hdrs, web
from aiohttp.typedefs import Handler

from daemon.config.sections import AltoSettings
from daemon.outputs.alto import directory, messages
from daemon.outputs.alto.costs import MAX_EXPENSIVE_COSTS
from daemon.outputs.alto.messages import MEDIA_TYPES, CostMapFilter, CostType, Message, PidFilter
from daemon.outputs.alto.network_map import Addresses, Pids
from daemon.outputs.alto.requests import AltoError, client_endpoint, parse, parse_endpoint
from daemon.outputs.alto.tables import Table
from daemon.outputs.http.answers import failure, in_pieces, stream
from daemon.outputs.http.context import CONTEXT, current_snapshot
from daemon.outputs.http.queries import Query, read_query
from estimator import Snapshot, UnknownNameError, quoted

# A large table is held in memory until it has been read.
MAX_LARGE_ANSWERS = 4


class Alto:
    """What the routes share."""

    def __init__(self) -> None:
        self.large_answers = asyncio.Semaphore(MAX_LARGE_ANSWERS)
        self._pids = Pids((), Addresses(AltoSettings()))

    def pids(self, nodes: tuple[str, ...], settings: AltoSettings) -> Pids:
        if settings is not self._pids.addresses.settings:
            self._pids = Pids(nodes, Addresses(settings))
        elif nodes != self._pids.nodes:
            self._pids = Pids(nodes, self._pids.addresses)
        return self._pids


ALTO = web.AppKey("alto", Alto)

routes = web.RouteTableDef()


def _resource(handler: Handler) -> Handler:
    @functools.wraps(handler)
    async def with_alto_errors(request: web.Request) -> web.StreamResponse:
        read_query(request, Query)
        try:
            return await handler(request)
        except AltoError as error:
            return _answer(error.failure, status=400)

    return with_alto_errors


@routes.get("/alto")
@routes.get("/alto/directory")
@_resource
async def root(request: web.Request) -> web.Response:
    return _answer(directory.directory(len((await current_snapshot(request)).network.nodes)))


@routes.get(directory.NETWORK_MAP)
@_resource
async def network_map(request: web.Request) -> web.StreamResponse:
    _, pids = await _current(request)
    return await stream(request, [pids.encoded], MEDIA_TYPES[messages.NetworkMap])


@routes.get(directory.COST_MAP + "/{metric}")
@_resource
async def whole_cost_map(request: web.Request) -> web.StreamResponse:
    asked, offered = request.match_info["metric"], get_args(messages.Metric)
    for metric in offered:
        if metric == asked:
            return await _cost_map(request, CostMapFilter(CostType("numerical", metric)))
    raise UnknownNameError(f"unknown metric {quoted(asked)}: there are {', '.join(offered)}")


@routes.post(directory.COST_MAP)
@_resource
async def filtered_cost_map(request: web.Request) -> web.StreamResponse:
    return await _cost_map(request, parse(await request.read(), CostMapFilter))


@routes.post(directory.ENDPOINT_COST)
@_resource
async def endpoint_cost(request: web.Request) -> web.StreamResponse:
    asked = parse(await request.read(), messages.EndpointCostParams)
    if not asked.endpoints.srcs and not asked.endpoints.dsts:
        raise AltoError("E_INVALID_FIELD_VALUE", "srcs and dsts are both empty", field="endpoints")
    snapshot, pids = await _current(request)

    async def nodes(side: str) -> dict[str, str]:
        endpoints = getattr(asked.endpoints, side) or [client_endpoint(request.remote or "::")]
        located = await _locate(request, pids, endpoints, f"endpoints/{side}")
        return {endpoint: pids.node_of[pid] for endpoint, pid in located if pid in pids.node_of}

    sources, targets = await nodes("srcs"), await nodes("dsts")
    table = Table(asked.cost_type, asked.constraints, sources, targets, "endpoints")
    empty = messages.EndpointCostMap(messages.EndpointCostMeta(asked.cost_type), {})
    return await _send(request, snapshot, table, empty)


@routes.post(directory.ENDPOINT_PROPERTY)
@_resource
async def endpoint_property(request: web.Request) -> web.Response:
    asked = parse(await request.read(), messages.EndpointPropParams)
    _, pids = await _current(request)
    located = await _locate(request, pids, asked.endpoints, "endpoints")
    only_property: str = asked.properties[0]
    found = {endpoint: {only_property: pid} for endpoint, pid in located}
    return _answer(messages.EndpointProperties(messages.EndpointPropMeta([pids.vtag]), found))


async def _current(request: web.Request) -> tuple[Snapshot, Pids]:
    snapshot = await current_snapshot(request)
    return snapshot, request.app[ALTO].pids(snapshot.network.nodes, request.app[CONTEXT].alto)


async def _locate(
    request: web.Request, pids: Pids, endpoints: Sequence[str], field: str
) -> list[tuple[str, str]]:
    return await request.app[CONTEXT].listing.run(
        lambda: [(each, pids.addresses.pid(parse_endpoint(each, field))) for each in endpoints]
    )


async def _cost_map(request: web.Request, asked: CostMapFilter) -> web.StreamResponse:
    snapshot, pids = await _current(request)
    wanted = asked.pids or PidFilter()
    sources, targets = (
        {pid: pids.node_of[pid] for pid in names or pids.node_of if pid in pids.node_of}
        for names in (wanted.srcs, wanted.dsts)
    )
    table = Table(asked.cost_type, asked.constraints, sources, targets, "pids")
    empty = messages.CostMap(messages.CostMapMeta([pids.vtag], asked.cost_type), {})
    return await _send(request, snapshot, table, empty)


async def _send(
    request: web.Request,
    snapshot: Snapshot,
    table: Table,
    empty: messages.CostMap | messages.EndpointCostMap,
) -> web.StreamResponse:
    large, semaphore = table.pairs > MAX_EXPENSIVE_COSTS, request.app[ALTO].large_answers
    if large and semaphore.locked():
        return _busy(f"{MAX_LARGE_ANSWERS} large maps are being sent already")
    async with semaphore if large else contextlib.nullcontext():
        seconds = request.app[CONTEXT].settings.timeout_seconds
        try:
            rows = await table.compute(snapshot, request.app[CONTEXT].listing, seconds)
        except TimeoutError:
            return _busy(f"the costs took over {seconds:g} s to work out: ask for fewer")
        _, key = empty.__struct_encode_fields__
        pieces = in_pieces({"meta": empty.meta}, key, rows, empty=b"{}")
        return await stream(request, pieces, MEDIA_TYPES[type(empty)])


def _answer(message: Message, *, status: int = 200) -> web.Response:
    body = msgspec.json.encode(message)
    return web.Response(body=body, status=status, content_type=MEDIA_TYPES[type(message)])


def _busy(cause: str) -> web.Response:
    response = failure(503, cause)
    response.headers[hdrs.RETRY_AFTER] = "5"
    return response
