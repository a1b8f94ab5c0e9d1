"""A study's outputs: tables, the verdict, tidy files and the page."""
