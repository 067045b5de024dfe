"""A band policy that corrects a rule which was fitted to real dates, and falls back to it where it has not trained."""
