"""The Python interface. Import its names from `lifeleft`: these modules are internal."""
