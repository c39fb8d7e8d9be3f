"""What users state: a file for each kind of problem."""
