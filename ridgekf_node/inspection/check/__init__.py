"""What `ridgekf check` finds in a parameter file, and in a bag."""
