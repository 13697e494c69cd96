from tests.support.netns import lab

__all__ = ["lab"]
