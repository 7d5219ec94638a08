"""Pictures of selections. matplotlib is imported only when one is drawn."""
