"""Where reports come from, and the intake queue in which they wait for the engine."""
