"""What a fit expects of given patients."""
