"""Reports assembled from Telegraf's metrics and gnmic's events."""
