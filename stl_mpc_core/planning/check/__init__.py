"""The check that every plan passes. It shares no logic with the encoding or the searches."""
