"""What all parts of the daemon share: units, text, errors, logs and the broker connection."""
