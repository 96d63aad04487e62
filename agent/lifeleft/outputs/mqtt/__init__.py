"""Alerts and estimates as retained MQTT messages."""
