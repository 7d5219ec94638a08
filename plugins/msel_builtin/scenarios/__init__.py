"""The scenarios of studies: one a file, with what they share."""
