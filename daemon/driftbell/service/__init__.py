"""The daemon: everything between the broker, the disk, HTTP and the engine."""
