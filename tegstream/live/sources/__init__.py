"""Where live readings come from: a file, a pipe, a folder or MQTT.

Each is a `LiveInput`, which `feed` defines, and `opening` chooses among them.
"""
