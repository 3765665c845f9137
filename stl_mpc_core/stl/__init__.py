"""Signal Temporal Logic: formulas, their parser and the robustness monitor."""
