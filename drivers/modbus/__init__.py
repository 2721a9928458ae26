"""Modbus: the client, register decoding, and the profiles that describe a device."""
