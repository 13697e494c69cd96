"""The broker: settings, topics, the connection, and the source of state reports."""
