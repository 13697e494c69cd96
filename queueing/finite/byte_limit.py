"""Poisson packets at a buffer that holds a number of bytes, by level crossing on a grid.

A packet is admitted if it fits whole. The backlog drains at the line's rate, so it falls past a
level x as often as admitted packets lift it past x. With L packets per byte time and a limit C:

    density(x) = L * integral over y < x of P(x - y < size <= C - y) dP(backlog <= y).

The density is taken as constant within each cell of a grid, which is accurate to second order. The
solution is checked against that of a grid half as fine.
"""

import math
from functools import cached_property

import numpy as np

from queueing import checks
from queueing.continuous.mg1 import service_time
from queueing.errors import ConvergenceError
from queueing.finite.cells import CellResponse, CellTime
from queueing.finite.renewal import renewal_decay, solve_renewal, tilt
from queueing.model import Model
from queueing.times import Deterministic, InputTime, TimeDistribution
from queueing.times.base import Floats

_CELLS_PER_PACKET = 512
_MOST_CELLS, _MOST_CELLS_PER_PACKET = 2**21, 2**13
# A probability that has fallen by exp(-_UNDERFLOW) is 0 in floating point.
_UNDERFLOW = 800
_TOLERANCE = 1e-4


class MG1KBytes(Model):
    """Poisson packets at one line whose buffer holds a number of bytes.

    A packet that does not fit whole is lost, so large packets are lost more often than small ones.
    The bytes of the packet in service leave the buffer as they are sent. Any load is allowed.
    Probabilities are accurate to 1e-4, and a small `blocking` to 1% of its value.

    Parameters
    ----------
    arrival_rate : float
        Packets per second, the lost ones included.
    packet_bytes : float or distribution
        The size of a packet: a number, or any distribution that can be a service time.
    rate_bps : float
        The line's rate in bits per second.
    capacity_bytes : float
        The most bytes in the system.

    Attributes
    ----------
    queue_bytes : TimeDistribution
        The bytes in the system at a random time. It takes the place of `queue_length`.
    wait, response : TimeDistribution
        For an admitted packet, the seconds before sending starts, and until it ends.
    load, utilization : float
        The offered load, and the busy share of the line.
    blocking, byte_blocking : float
        The shares of the packets and of the bytes that are lost.
    throughput : float
        Packets sent per second.

    Examples
    --------
    >>> from queueing import Empirical, MG1KBytes
    >>> sizes = Empirical([40, 576, 1500], weights=[7, 4, 1])
    >>> link = MG1KBytes(arrival_rate=3300, packet_bytes=sizes, rate_bps=1e7, capacity_bytes=15000)
    >>> print(f"{link.blocking:.4f} {link.byte_blocking:.4f} {link.wait.ppf(0.99):.4f}")
    0.0011 0.0036 0.0105
    """

    def __init__(
        self, *, arrival_rate: float, packet_bytes: object, rate_bps: float, capacity_bytes: float
    ) -> None:
        self.arrival_rate = checks.positive("arrival_rate", arrival_rate)
        if checks.is_number(packet_bytes):
            packet_bytes = Deterministic(checks.positive("packet_bytes", packet_bytes))
        self.packet_bytes = service_time(packet_bytes, "packet_bytes")
        self.rate_bps = checks.positive("rate_bps", rate_bps)
        self.capacity_bytes = checks.positive("capacity_bytes", capacity_bytes)
        self._byte_time = 8 / self.rate_bps
        self._rate = self.arrival_rate * self._byte_time
        self.load = checks.finite("the load", self._rate * self.packet_bytes.mean())

    @cached_property
    def _backlog(self) -> "_Backlog":
        sizes, limit = self.packet_bytes, self.capacity_bytes
        largest = min(float(sizes.isf(1e-40)), float(sizes.survival.edges[-1]), limit) or limit
        step = min(sizes.mean(), 1 / self._rate, limit) / _CELLS_PER_PACKET
        step = max(step, largest / _MOST_CELLS_PER_PACKET)
        # In a very long buffer, only the part near one end has any probability.
        trial = _Backlog(self._rate, sizes, largest, math.ceil(largest / step), largest)
        span = min(limit, _UNDERFLOW * trial.step / max(abs(trial.decay), 1e-300) + 20 * largest)
        cells = min(math.ceil(span / step / 2), _MOST_CELLS // 2)
        coarse, fine = (_Backlog(self._rate, sizes, span, n, largest) for n in (cells, 2 * cells))
        # Halving the cells divides the error by 4, so the fine grid's is a third of the change.
        change = np.cumsum(fine.masses.reshape(-1, 2).sum(axis=1) - coarse.masses)
        error = np.abs(change + fine.empty - coarse.empty).max() / 3
        if error > _TOLERANCE or abs(fine.lost - coarse.lost) > 0.03 * fine.lost + 1e-30:
            raise ConvergenceError(
                "the packet sizes, the buffer and the load span too wide a range for the grid; "
                "MG1K, with a buffer in packets, has no such limit"
            )
        fine.start = limit - span if self.load > 1 else 0.0
        return fine

    @property
    def blocking(self) -> float:
        """The share of the packets that do not fit."""
        return self._backlog.lost

    @property
    def byte_blocking(self) -> float:
        """The share of the bytes that is in packets that do not fit."""
        return self._backlog.lost_bytes / self.packet_bytes.mean()

    @property
    def throughput(self) -> float:
        """Packets sent per second."""
        return self.arrival_rate * (1 - self.blocking)

    @property
    def utilization(self) -> float:
        """The share of its time that the line is busy."""
        return min(float(self._backlog.masses.sum()), 1.0)

    @cached_property
    def queue_bytes(self) -> TimeDistribution:
        """The bytes in the system at a random time, which is also what an arrival finds."""
        backlog = self._backlog
        return CellTime(backlog.empty, backlog.masses, backlog.start, backlog.step)

    @cached_property
    def wait(self) -> TimeDistribution:
        """An admitted packet's seconds in the queue, before its first byte is sent."""
        backlog, unit = self._backlog, self._byte_time
        empty = backlog.empty * float(self.packet_bytes.cdf(self.capacity_bytes))
        masses = backlog.masses * (1 - backlog.rejected)
        if not (admitted := empty + masses.sum()) > 0:
            raise ValueError("no packet fits in capacity_bytes, so there is no wait")
        return CellTime(
            empty / admitted, masses / admitted, backlog.start * unit, backlog.step * unit
        )

    @cached_property
    def response(self) -> TimeDistribution:
        """An admitted packet's seconds in the system, until its last byte is sent."""
        assert isinstance(self.wait, CellTime)
        backlog = self._backlog
        return CellResponse(
            self.wait, backlog.masses, self.packet_bytes, self._byte_time, backlog.reach
        )


class _Backlog:
    """The backlog's probability of being 0, and of being in each of `cells` up to `limit` bytes."""

    #: The bytes below the first cell.
    start = 0.0

    def __init__(self, rate: float, sizes: InputTime, limit: float, cells: int, largest: float):
        self.step = step = limit / cells
        #: The cells that one packet can span.
        self.reach = reach = min(math.ceil(largest / step) + 1, cells)
        edges = np.linspace(0, step * reach, reach + 1)
        excess = sizes.excess(edges)
        # The mean of P(size > x) over each cell.
        above = np.clip(-np.diff(excess) / step, 0, 1)
        too_large = float(sizes.sf(limit))
        #: For each cell, the probability that a packet which arrives there does not fit.
        self.rejected = np.append(np.zeros(cells - reach), above[::-1])
        flow = rate * step
        if flow > 0.5:
            raise ConvergenceError("the load is too high for a buffer in bytes")
        own = 1 - flow * above[0] / 2
        sources, kernel = flow * (above - too_large), flow * (above + np.append(above[1:], 0)) / 2
        #: The backlog's density falls by exp(-decay) a cell, away from the ends of the buffer.
        self.decay = renewal_decay(kernel / own) if kernel[0] else 0.0
        masses, self.empty = np.zeros(cells), 1.0
        if cells > reach:
            terms = solve_renewal(
                tilt(sources / own, self.decay), tilt(kernel / own, self.decay), cells - reach
            )
            peak = cells - reach if self.decay < 0 else 0
            masses[:-reach] = terms * np.exp(-self.decay * (np.arange(1, terms.size + 1) - peak))
            self.empty = math.exp(self.decay * peak)
        self._fill_top(masses, np.maximum(sources, 0), kernel, flow, own)
        total = self.empty + masses.sum()
        self.masses, self.empty = masses / total, self.empty / total
        top = self.masses[::-1][:reach]
        self.lost = float(self.empty * too_large + top @ above)
        # A lost packet is as large as the free space, plus its excess over that.
        lost_sizes = (edges[:-1] + step / 2) * above + (excess[:-1] + excess[1:]) / 2
        whole = limit * too_large + float(sizes.excess(np.array([limit]))[0])
        self.lost_bytes = float(self.empty * whole + top @ lost_sizes)

    def _fill_top(
        self, masses: Floats, sources: Floats, kernel: Floats, flow: float, own: float
    ) -> None:
        """Solve the cells where packets are lost, one at a time."""
        backwards, first, refused = kernel[::-1].copy(), masses.size - self.reach, 0.0
        for cell in range(first, masses.size):
            earlier = masses[max(cell - self.reach, 0) : cell]
            crossing = earlier @ backwards[self.reach - earlier.size :] - refused
            crossing += self.empty * sources[cell] if cell < self.reach else 0.0
            masses[cell] = max(crossing, 0.0) / (own + flow * self.rejected[cell] / 2)
            refused += flow * self.rejected[cell] * masses[cell]
