"""Many studies in one summary, and the public trials that ours is made of."""
