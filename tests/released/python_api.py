"""Describes the Python API: names, arguments, defaults, members, and the fields of results."""

import ast
import functools
import importlib
import inspect
import textwrap
import typing

import msgspec

PACKAGES = (
    "queueing",
    "queueing.continuous",
    "queueing.inversion",
    "queueing.sequences",
    "queueing.times",
    "estimator",
)
# These were needed to build `Settings`, but were not exported.
IMPORT_PATHS = (
    "estimator.costs.settings.CostSettings",
    "estimator.traffic.settings.TrafficSettings",
)


def describe():
    described = {}
    for name in PACKAGES:
        package = importlib.import_module(name)
        described[name] = {each: _export(getattr(package, each)) for each in package.__all__}
    for path in IMPORT_PATHS:
        module, _, name = path.rpartition(".")
        described[path] = _export(getattr(importlib.import_module(module), name))
    described["Snapshot.network"] = _network()
    return described


def _network():
    network = importlib.import_module("estimator").Engine().tick(0).network
    described = {"nodes": type(network.nodes).__name__}
    for name in ("route", "table", "costs"):
        method = getattr(network, name)
        result = typing.get_type_hints(method)["return"]
        container = typing.get_origin(result)
        described[name] = _signature(method) | {"returns": _type(result)}
        if container:
            described[name]["container"] = container.__name__
    return described


@functools.cache
def _export(thing):
    if not inspect.isclass(thing):
        return _signature(thing) if callable(thing) else {}
    if issubclass(thing, BaseException):
        return {"bases": sorted(b.__name__ for b in thing.__mro__ if b.__module__ == "builtins")}
    described = _signature(thing) | {"members": _members(thing)}
    if issubclass(thing, msgspec.Struct):
        described |= _type(thing)
    return described


def _signature(function):
    arguments, needs = {}, []
    parameters = inspect.signature(function).parameters.values()
    for position, each in enumerate(p for p in parameters if p.name != "self"):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            arguments[each.kind.description] = {}
            continue
        facts = arguments[each.name] = {}
        if each.kind != each.KEYWORD_ONLY:
            facts["position"] = position
        if each.kind != each.POSITIONAL_ONLY:
            facts["by name"] = True
        if each.default is each.empty:
            needs.append(each.name)
        elif isinstance(each.default, str | int | float | tuple | None):
            facts["default"] = repr(each.default)
    return {"arguments": arguments, "needs": needs}


def _members(cls):
    """An attribute and a property are the same to a caller, so both are described as a value."""
    own = [base for base in cls.__mro__ if base.__module__.startswith(PACKAGES)]
    names = {name for base in own for name in (*vars(base), *_attributes(base))}
    members = {}
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(cls, name, None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        members[name] = _signature(member) if is_method else "value"
    return members


@functools.cache
def _attributes(cls):
    """The names that the class declares or that its methods assign to `self`."""
    names = set(inspect.get_annotations(cls))
    for method in filter(inspect.isfunction, vars(cls).values()):
        try:
            source = textwrap.dedent(inspect.getsource(method))
        except OSError:
            continue  # A dataclass's generated methods have no source.
        for node in ast.walk(ast.parse(source)):
            match node:
                case ast.Attribute(value=ast.Name(id="self"), ctx=ast.Store()):
                    names.add(node.attr)
    return names


def _type(hint):
    """The fields of the structs in a type, and the words that it allows.

    The names of these types are left out, because those that are not exported may change.
    """
    if typing.get_origin(hint) is typing.Literal:
        return {"words": sorted(typing.get_args(hint))}
    if inspect.isclass(hint) and issubclass(hint, msgspec.Struct):
        fields = {field.name: _type(field.type) for field in msgspec.structs.fields(hint)}
        # The order of keyword-only fields is no part of the interface.
        positions = {name: position for position, name in enumerate(hint.__match_args__)}
        return {"fields": fields, "positions": positions}
    return {key: value for each in typing.get_args(hint) for key, value in _type(each).items()}
