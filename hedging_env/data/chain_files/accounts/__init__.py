"""A whole account, line by line, as a person types it or a broker exports it.

`exports` has a reader for each broker that we know. For any other file, `headers` and `sections` find the tables, and
`tables` and `lines` say which of them list holdings. `names` says which underlying a line is about, `kinds` what it
holds, and `sides` and `lot_sizes` how much. `repeats` finds what is listed twice, and `account` runs them in that
order. `refusals` says which doubts stop a hedge.
"""
