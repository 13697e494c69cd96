"""Between the sources and the engine: a bounded, fair queue, and the count of what came of it."""
