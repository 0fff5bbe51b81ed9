"""The paper's six experiments, solved through `parst.solve` like any other case."""
