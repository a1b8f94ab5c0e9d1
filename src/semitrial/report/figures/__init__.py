"""Every figure, with its colours and markers."""
