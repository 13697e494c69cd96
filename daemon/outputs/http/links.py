"""`/v1/links`: the estimates of all links, and the detail and explanation of one."""

from functools import partial
from urllib.parse import unquote

from aiohttp import web
from msgspec import field, structs

from daemon.outputs.http.answers import answer, in_pieces, stream
from daemon.outputs.http.context import CONTEXT, current_snapshot, solve
from daemon.outputs.http.ospf import Explanation, interfaces_of
from daemon.outputs.http.queries import PagedQuery, Query, page_facts, read_query
from daemon.outputs.journal.store import Selection
from estimator import Amount, Status

_LINKS_PER_PIECE = 250
# How many of its latest changes explain a link.
_RECENT = 10
# aiohttp's own pattern leaves out names with braces.
_ONE_LINK = "/v1/links/{node:[^/]+}/{link:[^/]+}"

routes = web.RouteTableDef()


class LinksQuery(PagedQuery, frozen=True, kw_only=True):
    node: str | None = None
    link: str | None = None
    peer: str | None = None
    status: Status | None = None


class LinkQuery(Query, frozen=True, kw_only=True):
    add_bps: Amount = 0.0
    class_name: str | None = field(name="class", default=None)


@routes.get("/v1/links")
async def all_links(request: web.Request) -> web.StreamResponse:
    query = read_query(request, LinksQuery)
    links = (await current_snapshot(request)).links
    for name in ("node", "link", "peer", "status"):
        if (wanted := getattr(query, name)) is not None:
            links = tuple(link for link in links if getattr(link, name) == wanted)
    end = query.offset + (query.limit or len(links))
    head = page_facts(len(links), end) if query.limit or query.offset else {}
    page = links[query.offset : end]
    parts = (page[at : at + _LINKS_PER_PIECE] for at in range(0, len(page), _LINKS_PER_PIECE))
    return await stream(request, in_pieces(head, "links", parts, empty=b"[]"))


@routes.get(_ONE_LINK)
async def one_link(request: web.Request) -> web.Response:
    query = read_query(request, LinkQuery)
    snapshot = await current_snapshot(request)
    detail = partial(
        snapshot.detail, *_names(request), add_bps=query.add_bps, class_name=query.class_name
    )
    return answer(await solve(request, detail))


@routes.get(f"{_ONE_LINK}/explain")
async def explain(request: web.Request) -> web.Response:
    read_query(request, Query)
    node, link = _names(request)
    snapshot = await current_snapshot(request)
    explanation = await solve(request, partial(snapshot.explain, node, link))
    ospf = tuple(interfaces_of(request.app[CONTEXT].routers, node, link))
    found = await request.app[CONTEXT].journal.find(Selection(node=node, link=link), _RECENT)
    changes = tuple(found.changes)
    return answer(Explanation(**structs.asdict(explanation), ospf=ospf, changes=changes))


def _names(request: web.Request) -> tuple[str, str]:
    """Decode the names exactly once. Versions of aiohttp differ on a name such as `a%2Fb`."""
    node, link = request.rel_url.raw_path.split("/")[3:5]
    return unquote(node), unquote(link)
