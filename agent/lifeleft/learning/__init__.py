"""The process that fits a monitor's model to its own lives. The agent itself imports only `job`."""
