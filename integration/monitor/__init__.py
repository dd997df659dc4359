"""Status, metrics, the page and MQTT."""
