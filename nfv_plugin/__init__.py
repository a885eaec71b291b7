"""Service function chain placement, checked by emulation."""
