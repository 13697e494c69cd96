"""What reads the engine's snapshots: HTTP, metrics, the page, ALTO, routers and the fleet."""
