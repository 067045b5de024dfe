"""From a chain's prices to what they imply: rates, forwards, volatilities and Greeks."""
