"""Kafka: the bus for the gateway and commands, and the Faust runner for stages."""
