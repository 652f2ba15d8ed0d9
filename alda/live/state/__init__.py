"""One object's or module's variables and database, and how its derived sets are kept up to date."""
