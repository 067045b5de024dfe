"""A whole account, line by line, as a person types it or a broker exports it.

`sections` finds the tables. `names` says which underlying a line is about, `kinds` what it holds, and `sides` how
much. `repeats` finds what is listed twice, and `account` runs them in that order.
"""
