"""Reads a request's query string into the struct that its route declares, and validates it."""

import re
from typing import Annotated, TypeVar

from aiohttp import web
from msgspec import Meta, Struct, structs

from daemon.common.errors import UserError
from daemon.common.validation import validate
from estimator import quoted


class Query(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A misspelt parameter is an error: ignoring `add_bsp` would give a plausible wrong answer."""


class PagedQuery(Query, frozen=True, kw_only=True):
    offset: Annotated[int, Meta(ge=0, le=10**9)] = 0
    limit: Annotated[int, Meta(ge=1, le=10**9)] | None = None


Q = TypeVar("Q", bound=Query)


def read_query(request: web.Request, kind: type[Q]) -> Q:
    given = dict(request.query)
    if len(given) < len(request.query):
        twice = next(name for name in given if len(request.query.getall(name)) > 1)
        raise UserError(f"parameter {quoted(twice)} is given twice")
    if "add_bps" in given:
        # Programs print 1e+06, and seldom escape the plus, which then arrives as a space.
        given["add_bps"] = re.sub(r"(?<=\d[eE]) (?=\d)", "+", given["add_bps"])
    query = validate(given, kind, noun="parameter")
    # msgspec reads the text "null" as None, which would pass for a parameter left out.
    for name, value in zip(kind.__struct_encode_fields__, structs.astuple(query), strict=True):
        if value is None and name in given:
            raise UserError(f"{name}: null is no value; leave the parameter out")
    return query


def page_facts(total: int, end: int) -> dict[str, object]:
    return {"total": total, "next_offset": end if end < total else None}
