"""What every kind of model builds on: the filter interface, codes, arrays and the JIT."""
