"""Banks' balance sheets, with their exposures or their totals alone, as a Trace of one round."""
