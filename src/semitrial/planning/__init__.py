"""From simulated numbers to sizes and a recommendation: pure functions, with no words."""
