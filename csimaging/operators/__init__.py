"""The built-in sensing operators, one a module or folder."""
