"""The read-only HTTP server: the API, the metrics and the status page."""
