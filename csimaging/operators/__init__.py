"""The built-in sensing operators, one a file."""
