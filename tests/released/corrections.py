"""What differs from the release on purpose. Each entry is a pattern and the reason for it.

A pattern matches the place that a failing test prints, and `*` stands for any text. Keep it as
narrow as the correction, and test the corrected value where the code is tested.
"""

# A place is RECORDING/NODE/LINK/FIELD. For example:
#     "*/cost_seconds": "The damped policy no longer raises the cost of a single TCP flow.",
#     "simulated.jsonl/a/hashed/packet_delay_seconds/*": "...",
REPLAY = {
    "version-1.*/queue_packets/mean": "The model's part of the mean leaves out lost packets.",
    "*/cost_seconds": (
        "The damped policy raised costs for a single TCP flow and for queues of microseconds, and"
        " left a real overload late. It now steps, jumps and takes rises back by other rules."
    ),
}

# A place is a path in stored/surface.json, such as "config/defaults/cost/max_ratio".
SURFACE = {}
