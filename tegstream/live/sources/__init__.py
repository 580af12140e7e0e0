"""Where live readings come from: a file, a pipe, a folder or MQTT."""
