"""A whole account, line by line, as a person types it or a broker exports it.

`sections` finds the tables, `kinds` says what each line holds, `sides` how much, and `repeats` what is listed twice.
`account` runs them in that order.
"""
