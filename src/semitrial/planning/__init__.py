"""From simulated power to a sample size and a recommendation."""
