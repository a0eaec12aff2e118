"""The live consoles of the operator and of a participant: read-only pages, fed over MQTT."""
