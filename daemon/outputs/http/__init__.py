"""The routes of the HTTP interface, one group to a file. server/app.py puts them together."""
