"""HTTP requests beside a flow's probes, for functions that probes go around."""
