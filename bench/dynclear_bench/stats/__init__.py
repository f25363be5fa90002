"""What a comparison measured, its statistics and its file."""
