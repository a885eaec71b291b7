"""Running a plan in Mininet."""
