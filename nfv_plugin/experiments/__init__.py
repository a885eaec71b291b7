"""Generated scenarios and parameter sweeps."""
