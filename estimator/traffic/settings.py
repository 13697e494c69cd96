"""The import path that these settings were first released under."""

from estimator.settings import ModelChoice, TrafficSettings

__all__ = ["ModelChoice", "TrafficSettings"]
