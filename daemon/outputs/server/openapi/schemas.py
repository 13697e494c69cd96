"""JSON Schemas from the types that the routes read and write."""

import re
from collections.abc import Iterator
from inspect import cleandoc
from typing import Any

import msgspec
from msgspec import inspect

from daemon.outputs.http.queries import Query

Schema = dict[str, Any]

# The heading of a section in a docstring, and an entry of its section "Attributes".
_HEADING = re.compile(r"\n\n\w+\n-+\n")
_ATTRIBUTE = re.compile(r"^(\w+(?:, \w+)*)(?: : .*)?((?:\n    .+)+)", re.MULTILINE)


class Schemas:
    """Gathers every struct that a schema refers to in `components`."""

    def __init__(self) -> None:
        self.components: dict[str, Schema] = {}

    def of(self, kind: Any) -> Schema:
        (schema,), components = msgspec.json.schema_components(
            [kind], ref_template="#/components/schemas/{name}"
        )
        for struct in _structs(inspect.type_info(kind)):
            component = components[struct.__name__]
            _describe(component, struct)
            # A field with a default may be absent when it is read, but is always written.
            if not struct.__struct_config__.omit_defaults:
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


def _describe(component: Schema, struct: type[msgspec.Struct]) -> None:
    """Give each field the text that docstrings have for it, and leave out the Python examples."""
    if "description" in component:
        component["description"] = _HEADING.split(cleandoc(component["description"]))[0]
    json_names = dict(zip(struct.__struct_fields__, struct.__struct_encode_fields__, strict=True))
    for kind in reversed(struct.__mro__):
        _, _, rest = cleandoc(kind.__doc__ or "").partition("\nAttributes\n")
        for names, text in _ATTRIBUTE.findall(_HEADING.split(rest)[0]):
            for name in json_names.keys() & names.split(", "):
                component["properties"][json_names[name]]["description"] = " ".join(text.split())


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
