"""Histories and lifetimes, and how they are cleaned for fitting."""
