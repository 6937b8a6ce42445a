"""The parts of the ConvexReg module. Only `ConvexRegLogic` and what it returns are for scripts."""
