"""Probes of a link's far end, by STAMP or ICMP echo, added to the reports of the local queues.

`stamp` and `echo` are the packet formats. `sender` and `reflector` are the two ends of the
protocol, and do no I/O; the sender's `sessions` match replies to requests. `prober` and `listener`
run the two ends on `sockets`. `interface` holds these for one interface, with the address that
`far_end` or `neighbour` finds, and `source` drives them all.
"""
