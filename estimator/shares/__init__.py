"""Shares: how a node splits each destination's traffic among its links.

This is Gallager's minimum-delay routing, in the link-state form of Michael and Tang's HALO. `links`
says what each link weighs, `step` moves shares towards the next hop with the least marginal delay,
and `network` does that for every destination, among the next hops that cannot loop.
"""
