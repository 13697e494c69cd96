"""The results of probing a link's far end."""

from typing import TYPE_CHECKING, Annotated, Literal, Optional, TypeVar

from msgspec import Meta, Struct, field

from estimator.report.fields import Name, Seconds

MAX_PROBES_PER_REPORT = 1000
MAX_TARGETS = 8

# Senders round their times, so the parts of a round trip may exceed it by this much.
_ROUNDING_SECONDS = 1e-6

# A field of this type may be null in a report. It is replaced by its default as the report is
# decoded, so the code that reads the field never meets None.
if TYPE_CHECKING:
    _T = TypeVar("_T")
    _OrNull = Annotated[_T, None]
else:
    _OrNull = Optional


class Probe(Struct, kw_only=True, omit_defaults=True, gc=False):
    """One probe. It was answered if it has `round_trip_seconds`, and otherwise it was lost.

    Parameters
    ----------
    age_seconds : float
        How long before the report's `ts` it was sent. The default is 0.
    round_trip_seconds : float
        The time there and back, without the time that the far end took to answer.
    forward_seconds : float
        The far end's clock on arrival, less this node's clock on sending. The clocks may differ
        by any amount. Without it, the direction of a delay is unknown.
    local_queue_seconds : float
        How long it waited in the link's own queue, which is a part of both times above. On a
        lost probe, this shows that the link's own queue did not drop it.
    remote_queue_seconds : float
        How long the answer waited in the far end's own queue, which is a part of the round trip.
    lost : {"forward", "back"}
        Where it was lost, if that is known.

    Examples
    --------
    >>> import msgspec
    >>> msgspec.json.encode([Probe(round_trip_seconds=0.06), Probe(lost="forward")])
    b'[{"round_trip_seconds":0.06},{"lost":"forward"}]'
    """

    age_seconds: _OrNull[Seconds] = 0.0
    round_trip_seconds: Seconds | None = None
    forward_seconds: Annotated[float, Meta(ge=-1e11, le=1e11)] | None = None
    local_queue_seconds: Seconds | None = None
    remote_queue_seconds: Seconds | None = None
    lost: Literal["forward", "back"] | None = None

    def __post_init__(self) -> None:
        if self.age_seconds is None:
            self.age_seconds = 0.0
        if (round_trip := self.round_trip_seconds) is None:
            if self.forward_seconds is not None:
                raise ValueError("a probe with forward_seconds needs round_trip_seconds")
            return
        if self.lost:
            raise ValueError("a probe that was lost cannot have round_trip_seconds")
        queued = (self.local_queue_seconds or 0) + (self.remote_queue_seconds or 0)
        if round_trip < 0 or queued > round_trip + _ROUNDING_SECONDS:
            raise ValueError("round_trip_seconds must be at least the probe's waits in the queues")


class Target(Struct, kw_only=True, omit_defaults=True, gc=False):
    """What the probes of one target have found. `Probes` describes the fields.

    Examples
    --------
    >>> Probes(target="192.0.2.1", others=(Target(target="192.0.2.2"),)).others[0].target
    '192.0.2.2'
    """

    target: Name | None = None
    results: _OrNull[Annotated[list[Probe], Meta(max_length=MAX_PROBES_PER_REPORT)]] = field(
        default_factory=list
    )
    silent_seconds: _OrNull[Seconds] = 0.0
    unsent: _OrNull[bool] = False
    unresolved: _OrNull[bool] = False

    def __post_init__(self) -> None:
        if self.results is None:
            self.results = []
        if self.silent_seconds is None:
            self.silent_seconds = 0.0
        if self.unsent is None:
            self.unsent = False
        if self.unresolved is None:
            self.unresolved = False


class Probes(Target, kw_only=True, omit_defaults=True, gc=False):
    """What probes have found since the link's last report. Every report of a probed link has this.

    All fields but `others` are of one target. With several targets, the sender puts a healthy one
    here, for a reader that does not know `others`.

    Parameters
    ----------
    target : str
        The address that is probed, or a host name that has none yet. It tells the targets apart
        from one report to the next, since their order may change.
    results : list of Probe
        The probes whose fate has become known, at most 1000. Each is reported once.
    silent_seconds : float
        How long a target that should answer has not, or how long its probes could not be sent.
        The default is 0.
    unsent : bool
        Whether the host refuses to send the probes.
    unresolved : bool
        Whether the target's host name does not resolve. Its last address may still be probed.
    others : tuple of Target
        At most seven more targets, each with all the fields above.

    Examples
    --------
    >>> import msgspec
    >>> msgspec.json.encode(Probes(results=[Probe(round_trip_seconds=0.06)]))
    b'{"results":[{"round_trip_seconds":0.06}]}'
    """

    others: _OrNull[Annotated[tuple[Target, ...], Meta(max_length=MAX_TARGETS - 1)]] = ()

    def __post_init__(self) -> None:
        Target.__post_init__(self)
        if not self.others:
            self.others = ()
        elif len({self.target, *(each.target for each in self.others)}) <= len(self.others):
            raise ValueError("each of a link's targets needs a different name in target")
