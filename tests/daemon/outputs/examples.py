"""Made-up estimates that have classes, warnings and a hidden bottleneck."""

from estimator import ClassEstimate
from estimator.estimate import PacketDelay

VOICE = ClassEstimate(
    name="voice",
    utilization=0.02,
    loss=0.0,
    delay_seconds=0.0013,
    packet_delay_seconds=PacketDelay(0.0013, 0.0008, 0.003, 0.0035, 0.004, "measured"),
)
BULK = ClassEstimate(name='bulk "1:20"', utilization=0.9, delay_seconds=0.08, overloaded=True)

# The fields of a link whose delay of 500 ms has 30 ms of propagation and 440 ms of hidden queue.
PROBED = {
    "delay_seconds": 0.5,
    "propagation_seconds": 0.03,
    "propagation_basis": "measured",
    "hidden_delay_seconds": 0.44,
    "warnings": ("hidden_delay",),
}
