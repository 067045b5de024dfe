"""Other libraries' agents as hedgers, and the environment in the forms that their training wants."""
