"""Probes on real kernel queues, in network namespaces. It needs root, iperf3 and nftables."""
