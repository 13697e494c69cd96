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
    model: Annotated[str, Argument(metavar="MODEL", help="One of those above.")],
    arrival_rate: Annotated[Texts, _flag("N", "Poisson arrivals per unit of time.")] = None,
    interarrival: Annotated[Texts, _flag("TIME", "From one arrival to the next.")] = None,
    batch: Annotated[Texts, _flag("COUNT", "Customers that arrive together (1).")] = None,
    service: Annotated[Texts, _flag("TIME", "How long a service takes.")] = None,
    service_rate: Annotated[Texts, _flag("N", "Of each exponential server.")] = None,
    servers: Annotated[Texts, _flag("N", "How many serve at once (1).")] = None,
    capacity: Annotated[
        Texts, _flag("N|COUNT", "Room in the system; bulk: most served at once.")
    ] = None,
    population: Annotated[Texts, _flag("N", "All customers; --arrival-rate is per head.")] = None,
    arrivals: Annotated[Texts, _flag("COUNT", "Packets in a slot; on-off: in an on slot.")] = None,
    weights: Annotated[Texts, _flag("N,N,...", "A message's packets, slot by slot.")] = None,
    source: Annotated[Texts, _flag("COUNT", "Messages that start in a slot.")] = None,
    p01: Annotated[Texts, _flag("P", "Chance of an on slot after an off slot.")] = None,
    p11: Annotated[Texts, _flag("P", "Chance of an on slot after an on slot.")] = None,
    service_probability: Annotated[Texts, _flag("P", "That a slot sends a packet (1).")] = None,
    buffer: Annotated[Texts, _flag("N", "Room in a slotted queue (unlimited).")] = None,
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
      mm1             --arrival-rate --service-rate [--capacity] [--population]
      mmm             the same, and [--servers]
      mg1             --arrival-rate --service [--batch]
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
    A TIME is in any one unit; 5ms means 0.005, and rates are then per second:
      exp:MEAN   det:VALUE   erlang:STAGES,MEAN   hyperexp:WEIGHT@MEAN,...
      lognorm:0.5,mean=2   any of scipy.stats: shapes, then loc=, scale= or mean=
      @FILE                measured samples, one a line
    A COUNT is:
      3   0.5,0.3,0.2 (of 0, 1, 2)   poisson:0.8   binom:10,0.2   @FILE

    \b
    Examples:
      linkdelay solve mmm --arrival-rate 8 --service-rate 1 --servers 10
      linkdelay solve mg1 --arrival-rate 900 --service det:1ms --at 50ms
      linkdelay solve gg1 --interarrival erlang:2,1.25 --service gamma:0.5,mean=1
      linkdelay solve bulk --arrival-rate 12 --service exp:1 --capacity 15
      linkdelay solve slotted --arrivals 0.5,0.3,0.2 --buffer 10 --json
      linkdelay solve moving-average --weights 1,0,1 --source poisson:0.4
      linkdelay solve on-off --p01 0.02 --p11 0.9 --arrivals 4 --plot tails.png
    """
    from daemon.cli.display.pictures import check_picture
    from daemon.cli.solving import answer, models
    from daemon.cli.solving.plot import save_plot

    name = models.known_name(model)
    tails, points = answer.tails_of(percentiles), answer.points_of(at or [])
    if plot:
        check_picture(plot)
    flags = {flag.name for each in models.MODELS.values() for flag in each.flags}
    given = {flag: texts for flag, texts in context.params.items() if flag in flags and texts}
    queue = models.build(name, given)
    results = answer.distributions(name, queue, result or [])
    found = answer.answer(name, queue, results, tails, points)
    echo(answer.as_json(found) if as_json else answer.as_table(found))
    if plot:
        save_plot(plot, found, results, tails)
