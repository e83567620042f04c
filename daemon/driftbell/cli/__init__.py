"""The commands: wiring only, with heavy imports made when a command runs."""
