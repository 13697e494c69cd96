"""Costs to and from other daemons, through the broker."""
