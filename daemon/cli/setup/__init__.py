"""What `init` does: it surveys this host, writes a config, and says what to do next."""
