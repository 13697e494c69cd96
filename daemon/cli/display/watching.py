"""`linkdelay links --watch`: a screen that is redrawn, or on a pipe one answer after another."""

import contextlib
import queue
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from msgspec import structs
from rich.console import Console
from rich.live import Live
from rich.text import Text

from daemon.cli.display.printing import print_utf8
from daemon.cli.display.tables import PERIODS, footnotes, links_table, printable
from daemon.common.errors import UserError
from estimator import LinkEstimate

_MIN_PAUSE_SECONDS, _MAX_PAUSE_SECONDS = 1.0, 4.0
_TIMEOUT_SECONDS = 8.0
# The statuses are in order, the worst first.
_STYLES = {"overloaded": "bold red", "down": "bold", "stale": "dim", "ok": ""}

# The links, and the JSON that they came as.
Answer = tuple[Sequence[LinkEstimate], str]


def keep_showing(ask: Callable[[], Answer], url: str, *, as_json: bool) -> None:
    """Ask for the links and show them, again and again until Ctrl-C."""
    console = Console()
    with contextlib.suppress(KeyboardInterrupt):
        if sys.stdout.isatty() and not console.is_dumb_terminal and not as_json:
            with Live(console=console, screen=True, auto_refresh=False) as live:
                for outcome in _outcomes(ask, url):
                    live.update(_screen(outcome, url, console.height), refresh=True)
        else:
            _print_changes(_outcomes(ask, url), as_json=as_json)


def _outcomes(ask: Callable[[], Answer], url: str) -> Iterator[Answer | UserError]:
    """Ask in a thread, so that a daemon that hangs is noticed long before the request fails."""
    outcomes: queue.Queue[Answer | UserError] = queue.Queue()

    def ask_once() -> None:
        try:
            outcomes.put(ask())
        except UserError as error:
            outcomes.put(error)

    while True:
        began = time.monotonic()
        threading.Thread(target=ask_once, daemon=True).start()
        try:
            yield outcomes.get(timeout=_TIMEOUT_SECONDS)
        except queue.Empty:
            yield UserError(f"{url} has not answered for {_TIMEOUT_SECONDS:g} s")
            yield outcomes.get()
        # A large network is asked less often.
        pause = 4 * (time.monotonic() - began)
        time.sleep(min(max(pause, _MIN_PAUSE_SECONDS), _MAX_PAUSE_SECONDS))


def _print_changes(outcomes: Iterator[Answer | UserError], *, as_json: bool) -> None:
    last = last_notes = None
    for outcome in outcomes:
        text = str(outcome) if isinstance(outcome, UserError) else outcome[1]
        if text == last:
            continue
        last = text
        if isinstance(outcome, UserError):
            print(f"linkdelay: {text}; still trying", file=sys.stderr)
        elif as_json:
            print_utf8(text)
        else:
            print(f"{_summary(outcome[0])}\n{links_table(outcome[0])}\n", flush=True)
            if last_notes != (last_notes := footnotes(outcome[0])):
                print(f"{last_notes}\n", file=sys.stderr)


def _summary(links: Sequence[LinkEstimate]) -> str:
    counts = Counter[str](link.status for link in links)
    tallies = ", ".join(f"{counts[status]} {status}" for status in _STYLES if counts[status])
    return f"{time.strftime('%H:%M:%S')}  {tallies or 'no links'}"


def _screen(outcome: Answer | UserError, url: str, height: int) -> Text:
    if isinstance(outcome, UserError):
        headline = ("Lost the daemon; still trying. Ctrl-C quits.\n\n", "bold red")
        return Text.assemble(headline, printable(str(outcome)))
    # The summary, a blank line, the heading and the last two lines leave this many for the links.
    links, max_rows = outcome[0], max(height - 5, 1)
    shown = links
    if sum(1 + len(link.classes) for link in links) > max_rows:
        # Classes are left out first, and then the links that are least in trouble.
        worst = links if len(links) <= max_rows else sorted(links, key=_worst_first)[:max_rows]
        shown = [structs.replace(link, classes=()) for link in worst]
    heading, *rows = links_table(shown).split("\n")
    styles = [_STYLES[link.status] for link in shown for _ in range(1 + len(link.classes))]
    lines = [Text(f"{_summary(links)}  at {url}. Ctrl-C quits.\n"), Text(heading, "bold")]
    lines += [Text(row, style) for row, style in zip(rows, styles, strict=True)]
    if len(shown) < len(links):
        lines.append(Text(f"and {len(links) - len(shown)} more, no worse than these", "dim"))
    return Text("\n", no_wrap=True, overflow="ellipsis").join([*lines, Text(PERIODS, "dim")])


def _worst_first(link: LinkEstimate) -> tuple[int, bool, float]:
    cost, idle = link.cost_seconds, link.idle_cost_seconds
    return list(_STYLES).index(link.status), not link.warnings, idle / cost if cost and idle else 1
