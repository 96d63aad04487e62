"""The metrics, in Prometheus's text format."""
