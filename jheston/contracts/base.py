"""What every contract tells the methods."""

from jheston.record import Record


class Contract(Record):
    """What is observed, and what is paid."""
