"""From MQTT messages to observations."""
