"""Choosing, fitting and calibrating a model by cross-validation."""
