"""Not a kind: the fit interface, and the estimation that several kinds share."""
