"""What a market may do beyond simulating, one job to a file. Every hook has a default, so all are optional."""
