"""The scenario, the plan, the result, and the one evaluator of gain and delay."""
