"""Users' text and tables, and errors that name the place."""
