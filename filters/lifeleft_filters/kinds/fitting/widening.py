"""The allowance for a spread that was measured on few units."""

from scipy import special


def student_widening(degrees_of_freedom: float) -> float:
    """The factor on a normal's standard deviation that gives it the 90% interval of Student's t."""
    return float(special.stdtrit(degrees_of_freedom, 0.95) / special.ndtri(0.95))
