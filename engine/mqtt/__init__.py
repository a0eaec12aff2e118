"""The MQTT connection that the engine and the gateways share. Imports nothing numeric."""
