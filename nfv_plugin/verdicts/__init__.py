"""From packet records, real or simulated, to verdicts. Nothing here touches a network."""
