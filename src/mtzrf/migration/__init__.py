"""Receiver functions to depth traces, with their weights and piercing points."""
