"""Files in and out: pictures, arrays, text tables and captures.

Start at `read` and `write`. A format's library is imported only when that format is used.
"""
