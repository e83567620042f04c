"""The HTTP server: metrics, health checks and lists. Looking changes nothing."""
