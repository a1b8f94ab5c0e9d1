"""Every option and study key, each declared once with its help text."""
