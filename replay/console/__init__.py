"""The operator's live console: a read-only page, fed over MQTT."""
