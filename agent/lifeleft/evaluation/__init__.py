"""How well a model would have done: its predictions, their scores, and the tables and report."""
