"""Measuring a real function: its rate, its fixed delay and its law of service."""
