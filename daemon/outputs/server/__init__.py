"""The HTTP server, which serves the routes of `http`, `page` and `alto` on one port."""
