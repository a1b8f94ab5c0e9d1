"""Results as one archive for a referee: what goes into it, and how it is recomputed."""
