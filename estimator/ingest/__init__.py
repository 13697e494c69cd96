"""How reports become arrays: packed on arrival, worked out at the tick, kept for a window."""
