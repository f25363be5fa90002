"""Banks' balance sheets, with their exposures or their totals alone, as a Trace of one round."""

from dynclear_gym.data.banks.reader import read_banks

__all__ = ["read_banks"]
