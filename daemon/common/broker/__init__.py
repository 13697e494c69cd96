"""The connection to the MQTT broker, with its settings and topic names."""
