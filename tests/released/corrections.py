"""What differs from a release on purpose. Each entry is a pattern and the reason for it.

A pattern matches the place that a failing test prints, and `*` stands for any text. Keep it as
narrow as the correction, and test the corrected value where the code is tested. A pattern that
matches nothing fails. A reason may come with a relative and an absolute bound, and then excuses
only the numbers that are within one of them.
"""

_BY_REPORT = (
    "A probe counts in the interval in which it is reported, and a window keeps an even sample of"
    " 256 probes."
)
_TRIALS = "Only a full link takes a trial, and one that did not help is undone exactly."

# A release's output is compared with that of the next release, and the newest with today's.
# A place is RECORDING/NODE/LINK/FIELD. For example:
#     "agent.jsonl/a/tunnel/cost_seconds": "The cost now follows the path's usual delay.",
#     "simulated.jsonl/a/hashed/packet_delay_seconds/*": "...",
REPLAY = {
    "b32e122": {
        "version-1.*/queue_packets/mean": "The model's part of the mean leaves out lost packets.",
        "*/cost_seconds": (
            "The damped policy raised costs for a single TCP flow and for queues of microseconds,"
            " and left a real overload late. It now steps, jumps and takes rises back by other"
            " rules."
        ),
    },
    "4c8225c": {
        "cake.jsonl/r/out/classes/*/utilization": ("The classes added up to over 1.", 0.001, 0),
        "agent.jsonl/a/*delay_seconds": (_BY_REPORT, 0, 0.0002),
        "agent.jsonl/a/*/packet_delay_seconds/*": (_BY_REPORT, 0, 0.0002),
        # A hidden queue fills and drains on this link, so it matters where a probe is counted.
        "agent.jsonl/a/tunnel/*delay_seconds": (_BY_REPORT, 0.12, 0.0002),
        "agent.jsonl/a/tunnel/packet_delay_seconds/*": (_BY_REPORT, 0.4, 0.0002),
        "agent.jsonl/a/tunnel/loss": ("One or two lost probes were read as no loss.", 0, 0.03),
        "agent.jsonl/a/*/headroom_bps": ("It left out the delay that probes measure.", 0.01, 0),
        "agent.jsonl/a/tunnel/cost_seconds": "A trial broke the multipath to one peer.",
        "example.jsonl/r1/r1-r2/cost_seconds": "A link that was not full had its cost raised.",
        "cake.jsonl/r/out/cost_seconds": _TRIALS,
        "polled.jsonl/filling/a-b/cost_seconds": _TRIALS,
        "simulated.jsonl/a/bundle/cost_seconds": _TRIALS,
        "simulated.jsonl/b/failing/cost_seconds": _TRIALS,
    },
}

# Every release's surface is compared with today's. A place is a path in its surface.json, such as
# "config/defaults/cost/max_ratio".
SURFACE = {}
