"""Shortest paths over all known links, and the delay and loss along them.

`edges` numbers the links, `graph` searches them, and `network` answers queries by name.
"""
