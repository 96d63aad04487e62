"""From several sensors to one health index."""
