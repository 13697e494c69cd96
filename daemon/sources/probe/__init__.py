"""Probes of a link's far end, by STAMP or ICMP echo, added to the reports of the local queues.

`stamp` and `echo` are the packet formats. `sender` and `reflector` are the two ends of the
protocol, and do no I/O. `interface` runs them on the `sockets` of one interface, towards the
address that `far_end` finds, and `source` does that for every probed interface.
"""
