"""The paper's problem as an LP or a MILP: dynamics, terminal condition, tasks and collisions."""
