"""What a tool can ask of the platform, through any door."""
