"""What a learned hedger sees, and how it turns that into holdings."""
