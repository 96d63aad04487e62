"""Wear that runs faster under stress: the laws, the effective age, and plans of future stress."""
