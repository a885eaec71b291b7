"""Placement algorithms: a module each, with one signature."""
