"""The models that can be solved from the shell, and the flags that describe each."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import queueing
from daemon.cli.solving.syntax import (
    count_distribution,
    duration,
    matrix,
    number,
    numbers,
    time_distribution,
)
from daemon.common.errors import UserError
from estimator import quoted


class Flag(NamedTuple):
    name: str
    read: Callable[[str], object] = number
    # For a flag that is given once per class or source: the parameter that takes the list.
    listed_as: str | None = None

    @property
    def parameter(self) -> str:
        return self.listed_as or self.name


class Model(NamedTuple):
    class_name: str
    flags: tuple[Flag, ...]
    usual: tuple[str, ...]
    on_request: tuple[str, ...] = ()
    figures: tuple[str, ...] = ("load",)
    #: Whether `--capacity` is the size of its buffer.
    has_buffer: bool = False


_RATE, _SERVICE_RATE, _SERVERS = Flag("arrival_rate"), Flag("service_rate"), Flag("servers")
_SERVICE, _GAPS = Flag("service", time_distribution), Flag("interarrival", time_distribution)
_ARRIVALS, _BUFFER = Flag("arrivals", count_distribution), Flag("buffer")
_METHOD = Flag("method", str)
_CUSTOMERS, _PACKETS = ("queue_length", "wait", "response"), ("queue_length", "delay")
_LOSSY = ("load", "loss", "throughput")

_MM1 = Model(
    "MMm",
    (_RATE, _SERVICE_RATE, Flag("capacity"), Flag("population")),
    _CUSTOMERS,
    ("number_waiting", "seen_by_arrivals"),
    ("utilization", "blocking", "throughput"),
    has_buffer=True,
)
_FINITE = ("load", "utilization", "blocking", "throughput")

#: What mg1k becomes for packets of mixed sizes in a buffer of bytes.
BYTE_BUFFER = Model(
    "MG1KBytes", (), ("queue_bytes", "wait", "response"), figures=(*_FINITE, "byte_blocking")
)

MODELS = {
    "mm1": _MM1,
    "mmm": _MM1._replace(flags=(*_MM1.flags, _SERVERS)),
    "mg1": Model(
        "MG1",
        (_RATE, _SERVICE, Flag("batch", count_distribution), _METHOD),
        _CUSTOMERS,
        ("busy_period", "served_in_busy_period", "idle_period", "lcfs_wait", "workload"),
    ),
    "mg1k": Model(
        "MG1K",
        (_RATE, _SERVICE, Flag("capacity")),
        _CUSTOMERS,
        figures=(*_FINITE, "capacity"),
        has_buffer=True,
    ),
    "mdc": Model("MDc", (_RATE, _SERVICE, _SERVERS), _CUSTOMERS, ("number_waiting",)),
    "ndd1": Model(
        "NDD1", (Flag("sources"), Flag("period", duration), _SERVICE), _CUSTOMERS, ("workload",)
    ),
    "mmpp": Model(
        "MMPPG1",
        (Flag("arrival_rates", numbers), Flag("switching_rates", matrix), _SERVICE),
        _CUSTOMERS,
        ("workload",),
    ),
    "vacations": Model(
        "MG1Vacations",
        (_RATE, _SERVICE, Flag("vacation", time_distribution), Flag("policy", str)),
        _CUSTOMERS,
    ),
    "sharing": Model(
        "ProcessorSharing",
        (_RATE, _SERVICE),
        ("queue_length", "response"),
        figures=("load", "slowdown"),
    ),
    "mginf": Model("MGInf", (_RATE, _SERVICE), ("queue_length",), figures=()),
    "gg1": Model("GG1", (_GAPS, _SERVICE, _METHOD), ("wait", "response"), ("idle_period",)),
    "gmm": Model("GMm", (_GAPS, _SERVICE_RATE, _SERVERS), _CUSTOMERS, ("seen_by_arrivals",)),
    "priority": Model(
        "PriorityMG1",
        (_RATE._replace(listed_as="arrival_rates"), _SERVICE._replace(listed_as="services")),
        ("waits",),
    ),
    "bulk": Model(
        "BulkService",
        (_RATE, _SERVICE, Flag("capacity", count_distribution), _METHOD),
        ("queue_length",),
    ),
    "slotted": Model(
        "SlottedQueue", (_ARRIVALS, _SERVERS, _BUFFER), _PACKETS, ("after_service",), _LOSSY
    ),
    "moving-average": Model(
        "MovingAverageQueue",
        (
            Flag("weights", numbers, "weights"),
            Flag("source", count_distribution, "sources"),
            _BUFFER,
        ),
        _PACKETS,
        figures=_LOSSY,
    ),
    "on-off": Model(
        "OnOffQueue",
        (Flag("p01"), Flag("p11"), _ARRIVALS, Flag("service_probability"), _BUFFER),
        _PACKETS,
        ("seen_by_arrivals",),
        _LOSSY,
    ),
    "star": Model(
        "StarNetwork",
        (Flag("p01", numbers), Flag("p11", numbers)),
        _PACKETS,
        figures=("load", "mean_delays"),
    ),
}


@contextmanager
def explained(subject: str) -> Iterator[None]:
    """What `queueing` refuses, or cannot compute, is news for the user rather than a crash."""
    try:
        yield
    except queueing.UnstableQueueError as error:
        raise UserError(f"the queue is unstable: {error}") from None
    except queueing.ConvergenceError as error:
        raise UserError(f"{subject} did not converge: {error}") from None
    except (ValueError, TypeError) as error:
        raise UserError(f"{subject}: {error}") from None
    except ArithmeticError:
        raise UserError(f"{subject}: the numbers are too large or small to work with") from None


def known_name(text: str) -> str:
    """M/G/1 and MG1 are mg1 too. A link stands for the model that suits its flags."""
    names = [*MODELS, "link"]
    for name in names:
        if _letters(text) == _letters(name):
            return name
    raise UserError(f"unknown model {quoted(text)}: choose from {', '.join(names)}")


def _letters(text: str) -> str:
    return re.sub(r"[-_/ ]", "", text.lower())
