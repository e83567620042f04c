"""From payloads and files to readings."""
