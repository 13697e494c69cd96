"""The web page: its files in static/, and the routes that only it uses."""
