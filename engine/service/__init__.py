"""The running market: MQTT, the clock and the embedded broker."""
