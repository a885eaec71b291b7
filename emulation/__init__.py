"""Blueprint in, packet records out. Knows no prices or limits, and imports nothing from nfv_plugin."""
