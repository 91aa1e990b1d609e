"""Summaries: every channel and estimate summed by the quarter of an hour, and kept for ever.

They make a year's report quick, and they are all that is left once retention has dropped the records. `summing` makes
them from rows, `day` stores them, `pending` knows which are out of date, `updating` stores those again, and
`aggregating` answers from them.
"""
