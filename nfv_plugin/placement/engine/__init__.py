"""The search engine that `mldg+`, `greedy` and `absa` drive: a valid plan, and moves that change it."""
