"""The operations as an OpenAPI 3.1 document."""

import re
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

from daemon.outputs.alto.messages import MEDIA_TYPES, AltoFailure, CostMap
from daemon.outputs.http.answers import JSON
from daemon.outputs.http.changes import EVENT_NAMES
from daemon.outputs.http.events import EVENT_STREAM
from daemon.outputs.server.openapi.bodies import Failure, NotReady, Ready
from daemon.outputs.server.openapi.operations import (
    GROUPS,
    PARAMETERS,
    PATH_TYPES,
    STATUSES,
    Operation,
)
from daemon.outputs.server.openapi.schemas import Schema, Schemas, query_parameters
from estimator import Name

_SUMMARY = (
    "Link delays, queue distributions and route costs. Units are in the names, and what is unknown"
    " is null. Every GET also answers HEAD. Later versions may add fields to any answer."
)


def document() -> Schema:
    schemas = Schemas()
    paths: dict[str, Schema] = {}
    for tag, operations in GROUPS.items():
        for each in operations:
            method = "post" if each.body else "get"
            paths.setdefault(each.path, {})[method] = {"tags": [tag], **_described(each, schemas)}
    return {
        "openapi": "3.1.0",
        "info": {"title": "linkdelay", "version": version("linkdelay"), "description": _SUMMARY},
        "tags": [
            {"name": "alto", "description": "RFC 7285, with the metrics of RFC 9439."},
            {"name": "page", "description": "For the web page alone: these may change."},
        ],
        # The empty alternative is for a daemon that has no token.
        "security": [{}, {"token": []}],
        "paths": paths,
        "components": {
            "schemas": dict(sorted(schemas.components.items())),
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _described(operation: Operation, schemas: Schemas) -> Schema:
    statuses = {400, *operation.statuses}
    statuses |= set() if operation.is_open else {401}
    statuses |= {404} if "{" in operation.path else set()
    given = _content(operation.response, schemas)
    responses: Schema = {"200": {"description": "OK", "content": given}}
    for status in sorted(statuses):
        responses[str(status)] = {"description": STATUSES[status]}
        if status >= 400:
            responses[str(status)]["content"] = {
                media_type: body
                for kind in _failures(operation, status)
                for media_type, body in _content(kind, schemas).items()
            }
    described: Schema = {
        "operationId": operation.name,
        "summary": operation.summary,
        "parameters": list(_parameters(operation, schemas)),
        "responses": responses,
    }
    if operation.body:
        described["requestBody"] = {"required": True, "content": _content(operation.body, schemas)}
    return described | ({"security": []} if operation.is_open else {})


def _failures(operation: Operation, status: int) -> list[type]:
    if status == 400 and (operation.body or operation.response is CostMap):
        return [AltoFailure, Failure]
    return [NotReady if status == 503 and operation.response is Ready else Failure]


def _content(kind: Any, schemas: Schemas) -> Schema:
    if not isinstance(kind, str):
        return {MEDIA_TYPES.get(kind, JSON): {"schema": schemas.of(kind)}}
    text: Schema = {"schema": {"type": "string"}}
    if kind == EVENT_STREAM:
        # OpenAPI 3.1 cannot describe the data of each event, so an extension field does.
        text["x-events"] = {name: schemas.of(event) for event, name in EVENT_NAMES.items()}
    return {kind: text}


def _parameters(operation: Operation, schemas: Schemas) -> Iterator[Schema]:
    names = re.findall(r"{(\w+)}", operation.path)
    in_path = [(name, schemas.of(PATH_TYPES.get(name, Name)), True) for name in names]
    in_query = query_parameters(operation.query) if operation.query else ()
    for place, parameters in (("path", in_path), ("query", in_query)):
        for name, schema, required in parameters:
            yield {
                "name": name,
                "in": place,
                "description": PARAMETERS[name],
                "required": required,
                "schema": schema,
            }
