"""Parses a usage log, as a person or a scheduler saved it, into jobs.

`log_file.py` detects the format and calls its reader, `swf.py` or `table.py`. In a table, a
column's *role* is what it holds, such as "user" or "start", and its *place* is its index.
"""
