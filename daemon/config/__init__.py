"""The config file: its sections, and the loader."""

from daemon.config.loading import load_config
from daemon.config.settings import Config

__all__ = ["Config", "load_config"]
