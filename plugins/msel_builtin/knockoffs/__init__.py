"""The parts of the knockoff filter: the law of the rows, the copies, and their contest."""
