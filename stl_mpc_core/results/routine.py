"""The mark that tells news of the fleet's ordinary work from news of trouble."""


class Routine(str):
    """A Routine is the text of an event that needs nobody's attention, so it is no warning."""
