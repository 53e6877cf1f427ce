"""The plugin contracts, the registry and what every plugin shares."""
