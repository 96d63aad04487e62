"""From a sample of a broker's messages to a first config."""
