"""Real routers and real TCP in network namespaces, under static costs, babeld and linkdelay."""
