"""A study's outputs: tables, figures, tidy files and the HTML report."""
