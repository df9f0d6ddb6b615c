"""Frozen values that describe a device and its light. No solver."""
