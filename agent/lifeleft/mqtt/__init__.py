"""The MQTT client: the session, its packets, and lifeleft's own topics."""
