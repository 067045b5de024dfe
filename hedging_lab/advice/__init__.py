"""Today's trade for an account of real contracts. Amounts are the holder's: a sold call has a negative delta."""
