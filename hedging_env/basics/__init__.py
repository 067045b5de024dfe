"""What every other folder builds on: arrays, errors, checked values, the calendar, Black-Scholes and the state."""
