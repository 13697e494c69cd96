"""The bounded, fair queue between the sources and the engine."""
