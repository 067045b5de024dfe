"""Users' files and quotes: reading prices, chains and accounts, and what a day's quotes imply. It needs pandas."""
