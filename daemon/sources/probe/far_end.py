from daemon.common.far_end import is_point_to_point, read_addressing

__all__ = ["is_point_to_point", "read_addressing"]
