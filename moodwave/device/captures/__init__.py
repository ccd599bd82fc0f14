"""Decoders for the bytes that a browser forwards from a sensor, one for each sensor.

A decoder is a struct, so that it can be put away between one batch of packets and the next.
"""
