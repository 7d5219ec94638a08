"""From a table of named columns to a design, and the same again for new rows."""
