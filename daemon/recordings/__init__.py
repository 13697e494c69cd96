"""Saves reports to files (`record`), and runs the engine on such files (`replay`)."""
