"""How good forecasts were, and the forecast from age alone that they must beat."""
