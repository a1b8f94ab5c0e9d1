"""The arithmetic of times to an event, by sorting and running sums."""
