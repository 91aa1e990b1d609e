"""What a day, a month or a year came to. The page, `heliolog report` and the monthly mail all show this."""
