"""Assignment of patients to arms, for a batch of trials at once."""
