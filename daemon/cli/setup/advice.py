"""What `init` tells the operator: what it found, and the steps that are left."""

from collections.abc import Iterator

from daemon.cli.setup.survey import Port, Survey
from daemon.outputs.routers.bird.include_file import constant
from daemon.sources.qdisc.findings import description, remarks


def findings(survey: Survey) -> Iterator[str]:
    for port in survey.ports:
        yield f"{port.found.settings.name!r}: {description(port.found)}"
        yield from (f"    {remark}" for remark in _remarks(port))
    if all(port.left_out for port in survey.ports):
        yield "No interface can be used yet. List one in the config, with its rate_bps."
    yield from survey.notes


def router_steps(survey: Survey, config_flag: str) -> Iterator[str]:
    router = survey.router
    if router is None:
        return
    costs = ", ".join(f"{each.name} {each.cost}" for each in survey.driven)
    yield ""
    yield f"Found {router.title}, with the OSPF costs {costs}."
    yield "They are taken as the normal costs, so correct any that a running linkdelay has raised."
    if router.kind == "frr":
        yield "The config is a dry run. To let linkdelay set the costs, remove dry_run."
        return
    yield "The config is a dry run. To let linkdelay set the costs:"
    yield f"1. Create the include file: linkdelay restore-costs {config_flag}"
    yield "2. Put the first of these lines at the top of bird.conf. In the OSPF area, give each"
    yield "   interface the cost below, and keep its other options. Then run: birdc configure"
    yield ""
    yield f'    include "{survey.include_file}";'
    for each in survey.driven:
        kind = "type ptp; " if each.point_to_point else ""
        yield f'    interface "{each.name}" {{ {kind}cost {constant(each.name)}; }};'
    yield ""
    yield "3. Remove dry_run from the config."


def _remarks(port: Port) -> list[str]:
    if port.left_out:
        return ["lacks a rate, so it is left out; the config has its lines as comments"]
    probed = ["will be probed"] if port.found.settings.probe else []
    return [*probed, *remarks(port.found), *([port.ospf_remark] if port.ospf_remark else [])]
