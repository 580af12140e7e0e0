"""Small tools that every layer uses: errors, notices, text, times, arrays and saved records.

Nothing here imports the rest of tegstream.
"""
