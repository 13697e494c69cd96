"""What differs from a release on purpose. Each entry is a pattern and the reason for it.

A pattern matches the place that a failing test prints, and `*` stands for any text. Keep it as
narrow as the correction, and test the corrected value where the code is tested. A pattern that
matches nothing fails.
"""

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
        "cake.jsonl/r/out/classes/*/utilization": "The loads of the classes added up to over 1.",
    },
}

# Every release's surface is compared with today's. A place is a path in its surface.json, such as
# "config/defaults/cost/max_ratio".
SURFACE = {}
