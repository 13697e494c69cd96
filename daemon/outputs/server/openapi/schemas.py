"""JSON Schemas from the types that the routes read and write."""

from collections.abc import Iterator
from typing import Any

import msgspec
from msgspec import inspect

from daemon.outputs.http.queries import Query

Schema = dict[str, Any]


class Schemas:
    """Gathers every struct that a schema refers to in `components`."""

    def __init__(self) -> None:
        self.components: dict[str, Schema] = {}

    def of(self, kind: Any) -> Schema:
        (schema,), components = msgspec.json.schema_components(
            [kind], ref_template="#/components/schemas/{name}"
        )
        for struct in _structs(inspect.type_info(kind)):
            # A field with a default may be absent when it is read, but is always written.
            if not struct.__struct_config__.omit_defaults:
                component = components[struct.__name__]
                component["required"] = list(component["properties"])
                for each in component["properties"].values():
                    each.pop("default", None)
        self.components.update(components)
        return schema


def query_parameters(query: type[Query]) -> Iterator[tuple[str, Schema, bool]]:
    """The name and schema of each parameter, and whether it is required."""
    whole = msgspec.json.schema(query)["$defs"][query.__name__]
    for name, schema in whole["properties"].items():
        # A query string has no null: the parameter is just left out.
        options = [each for each in schema.get("anyOf", [schema]) if each != {"type": "null"}]
        (only,) = options
        yield name, only, name in whole["required"]


def _structs(kind: inspect.Type) -> Iterator[type[msgspec.Struct]]:
    if isinstance(kind, inspect.StructType):
        yield kind.cls
        for field in kind.fields:
            yield from _structs(field.type)
    elif isinstance(kind, inspect.UnionType):
        for option in kind.types:
            yield from _structs(option)
    elif isinstance(kind, inspect.CollectionType):
        yield from _structs(kind.item_type)
    elif isinstance(kind, inspect.DictType):
        yield from _structs(kind.value_type)
