"""The whole DCSM model as a mixed-integer program for SCIP."""
