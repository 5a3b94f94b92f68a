"""Modbus TCP and RTU: the register codec, grouped reads, SunSpec discovery and the polling link."""
