"""What is kept on disk: model files, state and the sorting spool."""
