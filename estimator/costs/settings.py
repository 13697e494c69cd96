"""The import path that these settings were first released under."""

from estimator.settings import CostSettings, PolicyName

__all__ = ["CostSettings", "PolicyName"]
