"""Well-known routing metrics, for comparison. Each is scaled so that an idle link has ratio 1."""

from dataclasses import dataclass

from estimator.costs.inputs import CostInput
from estimator.settings import PolicyName

# The values that RFC 9616 recommends, and babeld's cost of a wired link.
_SMOOTHING = 0.836
_BABEL_RTT_SECONDS = (0.010, 0.120)
_BABEL_COSTS = (96.0, 96.0 + 150)

_ARPANET_UTILIZATIONS = (0.5, 1.0)
_ARPANET_RATIOS = (1.0, 3.0)
_ARPANET_LARGEST_MOVE = 0.5
_ARPANET_SMALLEST_MOVE = 0.1


@dataclass(slots=True)
class Classic:
    """What these policies keep for one link."""

    _wait_seconds: float | None = None
    _utilization: float | None = None

    def next_ratio(self, policy: PolicyName, ratio: float, link: CostInput, idle: float) -> float:
        """The present ratio may come from a restart, or from another policy."""
        if policy == "static":
            return 1.0
        if policy == "arpanet":
            return self._arpanet(ratio, link.utilization)
        hidden = link.hidden_delay_seconds
        if link.wait_seconds is None and hidden is None:
            return ratio
        wait = (
            link.hidden_wait_seconds if link.suspect else (link.wait_seconds or 0) + (hidden or 0)
        )
        if policy == "delay":
            return 1 + self._smooth(wait, (ratio - 1) * idle) / idle
        if policy == "babel":
            return self._babel(ratio, wait, idle)
        # Equation 10 of Kanyangarara's chapter 6 counts a packet on every line of an empty link.
        if link.pooled_upper_seconds is None:
            return ratio
        local = max(link.pooled_upper_seconds - link.packet_seconds, 0)
        return 1 + (local + (hidden or 0)) / idle if wait > 1e-12 * idle else 1.0

    def variables(self) -> dict[str, float | None]:
        return {
            "smoothed_wait_seconds": self._wait_seconds,
            "smoothed_utilization": self._utilization,
        }

    def _smooth(self, wait_seconds: float, priced_seconds: float) -> float:
        """A link that comes with a raised cost, as after a restart, starts from the wait in it."""
        before = self._wait_seconds
        if before is None:
            before = priced_seconds or wait_seconds
        self._wait_seconds = _SMOOTHING * before + (1 - _SMOOTHING) * wait_seconds
        return self._wait_seconds

    def _babel(self, ratio: float, wait: float, idle: float) -> float:
        """The round-trip metric of RFC 9616. The way back is not seen, and is taken as idle."""
        idle_cost = _ramp(2 * idle, _BABEL_RTT_SECONDS, _BABEL_COSTS)
        priced_rtt = _ramp(ratio * idle_cost, _BABEL_COSTS, _BABEL_RTT_SECONDS)
        priced_wait = max(priced_rtt - 2 * idle, 0) if ratio > 1 else 0
        rtt = 2 * idle + self._smooth(wait, priced_wait)
        return _ramp(rtt, _BABEL_RTT_SECONDS, _BABEL_COSTS) / idle_cost

    def _arpanet(self, ratio: float, latest: float | None) -> float:
        """A ramp in the smoothed utilization with limited moves, like the revised ARPANET's."""
        if latest is None:
            return ratio
        before = self._utilization
        self._utilization = latest if before is None else (before + latest) / 2
        wanted = _ramp(self._utilization, _ARPANET_UTILIZATIONS, _ARPANET_RATIOS)
        move = min(max(wanted - ratio, -_ARPANET_LARGEST_MOVE), _ARPANET_LARGEST_MOVE)
        return ratio + move if abs(move) >= _ARPANET_SMALLEST_MOVE or wanted == 1 else ratio


def _ramp(x: float, span: tuple[float, float], values: tuple[float, float]) -> float:
    """A straight line between two points, which is level outside them."""
    share = min(max((x - span[0]) / (span[1] - span[0]), 0), 1)
    return values[0] + share * (values[1] - values[0])
