"""Probes of a link's far end, by STAMP or ICMP echo, added to the reports of the local queues.

`source` keeps an `interface` for each probed link, which answers probes with a `reflector` and has
a `prober` for each of its `targets`. A prober holds the `sockets` of a `sender`, which chooses
between a STAMP `session` and `echo`. Those three, and the packet format in `stamp`, do no I/O.
"""
