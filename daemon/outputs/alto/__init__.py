"""The network's costs in the ALTO protocol: RFC 7285, with the metrics of RFC 9439."""
