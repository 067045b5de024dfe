"""What a learned hedger sees, and how it turns that into holdings. `spec.py` lists the kinds of policy."""
