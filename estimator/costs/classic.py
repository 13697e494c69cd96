"""Well-known routing metrics, each scaled so that an idle link costs its idle delay."""

from estimator.costs.policy import Context, Measurement, Policy, Status

# The values that RFC 9616 recommends, and babeld's cost of a wired link.
_SMOOTHING = 0.836
_BABEL_RTT_SECONDS = (0.010, 0.120)
_BABEL_COSTS = (96.0, 96.0 + 150)

_ARPANET_UTILIZATIONS = (0.5, 1.0)
_ARPANET_RATIOS = (1.0, 3.0)
_ARPANET_LARGEST_MOVE = 0.5
_ARPANET_SMALLEST_MOVE = 0.1


class Static(Policy):
    """Every link costs its idle delay."""

    def next_ratio(self, ratio: float, measured: Measurement, context: Context) -> float:
        return 1.0


class PooledUpper(Policy):
    """Equation 10 of Kanyangarara's chapter 6, without smoothing."""

    def next_ratio(self, ratio: float, measured: Measurement, context: Context) -> float:
        link = measured.reading.link
        if measured.wait_seconds is None or link.estimates.pooled_upper is None:
            return ratio
        # The equation counts a packet on every line, even when the whole link is empty.
        if measured.wait_seconds == 0:
            return 1.0
        local = max(link.estimates.pooled_upper - measured.reading.packet_seconds, 0)
        return 1 + (local + (link.hidden_delay_seconds or 0)) / measured.idle_seconds


class _WaitStatus(Status, frozen=True):
    smoothed_wait_seconds: float | None


class _SmoothedWait(Policy):
    """The base of the policies that are a function of the exponentially smoothed wait."""

    def __init__(self) -> None:
        self._wait_seconds: float | None = None

    def status(self, ratio: float, context: Context) -> Status:
        return _WaitStatus(self._wait_seconds)

    def _smooth(self, wait_seconds: float, priced_seconds: float) -> float:
        """A link that comes with a raised cost, as after a restart, starts from the wait in it."""
        before = self._wait_seconds
        if before is None:
            before = priced_seconds or wait_seconds
        self._wait_seconds = _SMOOTHING * before + (1 - _SMOOTHING) * wait_seconds
        return self._wait_seconds


class Delay(_SmoothedWait):
    """The exponentially smoothed delay."""

    def next_ratio(self, ratio: float, measured: Measurement, context: Context) -> float:
        if measured.wait_seconds is None:
            return ratio
        idle = measured.idle_seconds
        return 1 + self._smooth(measured.wait_seconds, (ratio - 1) * idle) / idle


class Babel(_SmoothedWait):
    """The round-trip metric of RFC 9616. The way back is not seen here, and is taken as idle."""

    def next_ratio(self, ratio: float, measured: Measurement, context: Context) -> float:
        if measured.wait_seconds is None:
            return ratio
        idle_rtt = 2 * measured.idle_seconds
        idle_cost = _ramp(idle_rtt, _BABEL_RTT_SECONDS, _BABEL_COSTS)
        priced_rtt = _ramp(ratio * idle_cost, _BABEL_COSTS, _BABEL_RTT_SECONDS)
        priced_wait = max(priced_rtt - idle_rtt, 0) if ratio > 1 else 0
        rtt = idle_rtt + self._smooth(measured.wait_seconds, priced_wait)
        return _ramp(rtt, _BABEL_RTT_SECONDS, _BABEL_COSTS) / idle_cost


class _UtilizationStatus(Status, frozen=True):
    smoothed_utilization: float | None


class Arpanet(Policy):
    """A ramp in the smoothed utilization with limited moves, like the revised ARPANET metric."""

    def __init__(self) -> None:
        self._utilization: float | None = None

    def next_ratio(self, ratio: float, measured: Measurement, context: Context) -> float:
        latest, before = measured.reading.link.utilization, self._utilization
        if latest is None:
            return ratio
        self._utilization = latest if before is None else (before + latest) / 2
        wanted = _ramp(self._utilization, _ARPANET_UTILIZATIONS, _ARPANET_RATIOS)
        move = min(max(wanted - ratio, -_ARPANET_LARGEST_MOVE), _ARPANET_LARGEST_MOVE)
        return ratio + move if abs(move) >= _ARPANET_SMALLEST_MOVE or wanted == 1 else ratio

    def status(self, ratio: float, context: Context) -> Status:
        return _UtilizationStatus(self._utilization)


def _ramp(x: float, span: tuple[float, float], values: tuple[float, float]) -> float:
    """A straight line between two points, which is level outside them."""
    share = min(max((x - span[0]) / (span[1] - span[0]), 0), 1)
    return values[0] + share * (values[1] - values[0])
