"""The trial's rules, as plain functions and types. They know no SQL, Redis or MQTT."""
