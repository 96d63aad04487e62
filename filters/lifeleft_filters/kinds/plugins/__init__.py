"""Kinds that other people write: their interface, how they are found, and the adapter to `Filter`."""
