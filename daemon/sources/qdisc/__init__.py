"""Queue state from this host's Linux qdiscs."""
