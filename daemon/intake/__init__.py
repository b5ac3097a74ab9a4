"""Getting observations in: MQTT links, payload decoding and file reading."""
