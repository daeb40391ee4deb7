"""Devices, hosts, memory and checkpoints. Nothing here knows hours or names."""
