"""The HTTP server: the page, metrics, health checks and the API. Looking changes nothing."""
