"""What every layer uses: errors, notices, text, time and array types."""
