"""From the rows of a study to its files: tables, figures and a page."""
