"""`linkdelay solve`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option, echo

# Every flag of a model may be repeated here, so that the model can say whether that makes sense.
Texts = list[str] | None


def _flag(metavar: str, meaning: str) -> Any:
    return Option(metavar=metavar, help=meaning)


def command(
    context: Context,
    model: Annotated[str, Argument(metavar="MODEL", help="One of those above.")] = "link",
    rate: Annotated[Texts, _flag("RATE", "The rate of a line, such as 10Gbit/s.")] = None,
    packet: Annotated[Texts, _flag("SIZES", "The sizes of the packets (1500B).")] = None,
    load: Annotated[Texts, _flag("SHARE", "Offered load, such as 0.8 or 80%.")] = None,
    traffic: Annotated[Texts, _flag("RATE", "Offered traffic, such as 8Gbit/s.")] = None,
    buffer: Annotated[
        Texts, _flag("SIZE", "A link's buffer: 2MB, 100p or 5ms. Slotted: packets.")
    ] = None,
    least: Annotated[str | None, _flag("WHAT", "Find the least rate, buffer or servers.")] = None,
    target: Annotated[Texts, _flag("GOAL", "For --least: p99=10us, mean=2ms, loss=1e-6.")] = None,
    arrival_rate: Annotated[Texts, _flag("N", "Poisson arrivals per unit of time.")] = None,
    interarrival: Annotated[Texts, _flag("TIME", "From one arrival to the next.")] = None,
    batch: Annotated[Texts, _flag("COUNT", "Customers that arrive together (1).")] = None,
    service: Annotated[Texts, _flag("TIME", "How long a service takes.")] = None,
    service_rate: Annotated[Texts, _flag("N", "Of each exponential server.")] = None,
    servers: Annotated[Texts, _flag("N", "How many serve at once (1).")] = None,
    capacity: Annotated[
        Texts, _flag("N|COUNT", "Most in the system; bulk: most served at once.")
    ] = None,
    population: Annotated[Texts, _flag("N", "All customers; --arrival-rate is per head.")] = None,
    arrivals: Annotated[Texts, _flag("COUNT", "Packets in a slot; on-off: in an on slot.")] = None,
    weights: Annotated[Texts, _flag("N,N,...", "A message's packets, slot by slot.")] = None,
    source: Annotated[Texts, _flag("COUNT", "Messages that start in a slot.")] = None,
    p01: Annotated[Texts, _flag("P", "Chance of an on slot after an off slot.")] = None,
    p11: Annotated[Texts, _flag("P", "Chance of an on slot after an on slot.")] = None,
    service_probability: Annotated[Texts, _flag("P", "That a slot sends a packet (1).")] = None,
    sources: Annotated[Texts, _flag("N", "Sources that each send once a period.")] = None,
    period: Annotated[Texts, _flag("X", "Between two packets of one source.")] = None,
    arrival_rates: Annotated[Texts, _flag("N,N,...", "Poisson arrivals in each state.")] = None,
    switching_rates: Annotated[Texts, _flag("N,N/N,N", "From each state to each other.")] = None,
    vacation: Annotated[Texts, _flag("TIME", "How long an idle server is away.")] = None,
    policy: Annotated[Texts, _flag("NAME", "Vacations: multiple (default) or single.")] = None,
    method: Annotated[Texts, _flag("NAME", "Another method, for mg1, gg1 or bulk.")] = None,
    result: Annotated[Texts, _flag("NAME,...", "What to show, such as busy_period.")] = None,
    percentiles: Annotated[str, _flag("P,...", "Which to show.")] = "50,90,99,99.9",
    at: Annotated[Texts, _flag("X,...", "Also show the probability of more than X.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON instead of a table.")] = False,
    plot: Annotated[Path | None, _flag("FILE", "Also draw the tails, as PNG, SVG or PDF.")] = None,
) -> None:
    """Solve one queue: the means, percentiles and tails of its distributions.

    \b
    MODEL and its flags:
      link            --rate --load|--traffic [--packet] [--buffer] [--servers];
                      the default, with Poisson packets
      mm1             --arrival-rate --service-rate [--capacity] [--population]
      mmm             the same, and [--servers]
      mg1             --arrival-rate --service [--batch]
      mg1k            --arrival-rate --service --capacity
      mdc             --arrival-rate --service [--servers]
      ndd1            --sources --period --service
      mmpp            --arrival-rates --switching-rates --service
      vacations       --arrival-rate --service --vacation [--policy]
      sharing         --arrival-rate --service
      mginf           --arrival-rate --service
      gg1             --interarrival --service
      gmm             --interarrival --service-rate [--servers]
      priority        --arrival-rate --service, for each class, most urgent first
      bulk            --arrival-rate --service --capacity
      slotted         --arrivals [--servers] [--buffer]
      moving-average  --weights --source, for each source, [--buffer]
      on-off          --p01 --p11 --arrivals [--service-probability] [--buffer]
      star            --p01 P,P,... --p11 P,P,...: one P for each link

    \b
    In most models, --rate and --packet can replace --service or --service-rate,
    and --load or --traffic can replace --arrival-rate. SIZES are:
      1500B   imix   imix-ethernet   7@64B,4@594B (WEIGHT@SIZE)   exp:800B

    \b
    A TIME is in any one unit; 5ms means 0.005, and rates are then per second:
      exp:MEAN   det:VALUE   erlang:STAGES,MEAN   hyperexp:WEIGHT@MEAN,...
      lognorm:0.5,mean=2   any of scipy.stats: shapes, then loc=, scale= or mean=
      @FILE                measured samples, one a line
    A COUNT is:
      3   0.5,0.3,0.2 (of 0, 1, 2)   poisson:0.8   binom:10,0.2   @FILE

    \b
    Examples:
      linkdelay solve --rate 10Gbit/s --packet 1500B --load 0.8 --buffer 2MB
      linkdelay solve --traffic 6Gbit/s --least rate --target p99=10us
      linkdelay solve --rate 1Gbit/s --load 90% --least buffer --target loss=1e-6
      linkdelay solve mmm --arrival-rate 8 --service-rate 1 --servers 10
      linkdelay solve mg1 --arrival-rate 900 --service det:1ms --at 50ms
      linkdelay solve gg1 --interarrival erlang:2,1.25 --service gamma:0.5,mean=1
      linkdelay solve bulk --arrival-rate 12 --service exp:1 --capacity 15
      linkdelay solve slotted --arrivals 0.5,0.3,0.2 --buffer 10 --json
      linkdelay solve moving-average --weights 1,0,1 --source poisson:0.4
      linkdelay solve on-off --p01 0.02 --p11 0.9 --arrivals 4 --plot tails.png
    """
    from daemon.cli.display.pictures import check_picture
    from daemon.cli.solving import answer, building, models
    from daemon.cli.solving.least import with_least
    from daemon.cli.solving.plot import save_plot
    from daemon.common.errors import UserError

    name = models.known_name(model)
    tails, points = answer.tails_of(percentiles), answer.points_of(at or [])
    if plot:
        check_picture(plot)
    flags = {flag.name for each in models.MODELS.values() for flag in each.flags}
    flags |= {flag.name for flag in building.LINK_FLAGS}
    given: building.Given = {
        flag: texts for flag, texts in context.params.items() if flag in flags and texts
    }
    if name == "link" and not given:
        raise UserError("name a MODEL, or give a link's --rate and --load: see solve --help")
    sized: dict[str, float] = {}
    if least:
        given, sized = with_least(name, given, least, target or [])
    elif target:
        raise UserError("--target needs --least rate, buffer or servers")
    asked = building.question(name, given)
    with models.explained(asked.name):
        queue = asked.queue()
    results = answer.distributions(asked, queue, result or [])
    found = answer.answer(asked, queue, results, tails, points)
    found.figures = sized | found.figures
    units = answer.formats(results, in_seconds=building.is_link(name, given))
    echo(answer.as_json(found) if as_json else answer.as_table(found, units))
    if plot:
        save_plot(plot, found, results, tails, units)
