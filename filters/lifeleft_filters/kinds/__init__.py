"""A folder for each kind of model, and the registry that the rest of the code asks."""
