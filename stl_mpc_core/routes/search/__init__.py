"""The search over stops. It has no case for any kind of task: the formulas are its score."""
