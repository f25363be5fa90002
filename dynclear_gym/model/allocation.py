from dynclear_gym.kernels.allocation import UNIT_SLACK  # noqa: F401
