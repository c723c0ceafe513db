"""From files and tables to checked arrays. Nothing here knows about estimators."""
