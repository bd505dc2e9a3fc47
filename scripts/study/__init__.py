"""A study's table and report, from its subjects' folders."""
