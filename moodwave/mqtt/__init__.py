"""MQTT: topic names, the client, and who may log in to the broker."""
