"""One module for each command. `foo-bar` is the function `command` in foo_bar.py."""
