"""What `init` tells the operator: what it found, and the steps that are left."""

from collections.abc import Iterator

from daemon.cli.setup.survey import Survey, Surveyed
from daemon.outputs.routers.bird.include_file import constant
from daemon.outputs.routers.discovery import RunningRouter
from daemon.outputs.routers.router import PROTOCOL_TITLES, Key
from daemon.sources.qdisc.findings import description, remarks


def findings(survey: Survey) -> Iterator[str]:
    for each in survey.interfaces:
        yield f"{each.name!r}: {description(each.found)}"
        yield from (f"    {remark}" for remark in _remarks(each))
    if all(each.left_out for each in survey.interfaces):
        yield "No interface can be used yet. List one in the config, with its rate_bps."
    yield from survey.notes


def router_findings(survey: Survey) -> Iterator[str]:
    """The part of `findings` that is about routers."""
    for each in survey.interfaces:
        yield from (f"{each.name!r}: {remark}" for remark in each.remarks)
    yield from survey.notes


def router_steps(survey: Survey, config_flag: str) -> Iterator[str]:
    yield from _bird_or_frr_steps(survey, config_flag)
    yield from survey.linux.advice


def _bird_or_frr_steps(survey: Survey, config_flag: str) -> Iterator[str]:
    router, driven = survey.router, survey.driven
    if router is None:
        return
    yield ""
    for protocol, title in PROTOCOL_TITLES.items():
        if costs := [f"{key.interface} {c}" for key, c in driven.items() if key[0] == protocol]:
            named = "" if protocol == "any" else f"{title} "
            yield f"Found {router.title}, with the {named}costs {', '.join(costs)}."
    yield "They are taken as the normal costs, so correct any that is raised or drained now."
    if router.kind == "frr":
        if any(key.protocol == "isis" for key in driven):
            yield "IS-IS advertises a new metric only every `lsp-gen-interval`. Set that to 1."
        yield "The config is a dry run. To let linkdelay set the costs, remove dry_run."
        return
    yield "The config is a dry run. To let linkdelay set the costs:"
    yield f"1. Create the include file: linkdelay restore-costs {config_flag}"
    yield "2. Put the first of these lines at the top of bird.conf. Use each constant as shown,"
    yield "   and keep your other options. Then run: birdc configure"
    yield ""
    yield f'    include "{survey.include_file}";'
    for key in driven:
        yield from (f"    {line}" for line in _bird_lines(survey, router, key))
    yield ""
    yield "3. Remove dry_run from the config."
    yield "Each change of cost runs `configure`, which also resets any `birdc debug`."


def _bird_lines(survey: Survey, router: RunningRouter, key: Key) -> Iterator[str]:
    name = f"'{constant(key)}'"
    if port := router.ports.get(key):
        kind = "type ptp; " if port.point_to_point else ""
        line = f'interface "{key.interface}" {{ {kind}cost {name}; }};'
        if key.protocol == "ospf6":
            line += "  # in OSPFv3"
        elif key.interface in router.shared_with_ospf6:
            line += "  # in OSPFv2 and OSPFv3"
        yield line
    for session in survey.bgp_sessions.get(key.interface, ()) if key.protocol == "any" else ():
        yield f"bgp_local_pref = 65535 - {name};  # in the import filter of {session}"


def _remarks(interface: Surveyed) -> list[str]:
    if interface.left_out:
        return ["lacks a rate, so it is left out; the config has its lines as comments"]
    probed = ["will be probed"] if interface.found.settings.probe else []
    return [*probed, *remarks(interface.found), *interface.remarks]
