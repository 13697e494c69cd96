"""The journal: what changed, why, and what became of the traffic.

`history` compares each snapshot with the one before, and `routes` does so for the paths. `reasons`
has the sentences. None of them has I/O or a clock, so `replay` uses them too. `output` runs them in
the daemon and logs the changes, and `store` keeps the changes in SQLite.
"""
