"""The default policy: a network moves a no-trade band around each instrument's classical hedge."""
