"""Sessions and trainings as people read them: in the terminal, and as HTML pages."""
