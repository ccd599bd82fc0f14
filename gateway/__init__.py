"""The edge: the MQTT bridge, the HTTP API and its pages."""
