"""Exchanges link costs with other daemons, through the broker."""
