"""Traces, verdicts, summaries and reports."""
