"""`report.html`: findings in plain words, then charts, in one file that opens offline."""
