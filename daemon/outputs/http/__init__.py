"""The HTTP interface. Each group of routes is one file, listed in app.py."""
