"""The web server of `watch --listen`: a page of open cases, a health check and metrics."""
