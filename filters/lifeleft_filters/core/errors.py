"""The error that means "your input cannot give a model", as opposed to a bug."""


class ModelError(ValueError):
    """Says what is missing or wrong in a history, an option or a model's parameters, and what to do."""
