"""From a problem to its scenarios: paths, premiums, and the prices of all that is traded along them."""
