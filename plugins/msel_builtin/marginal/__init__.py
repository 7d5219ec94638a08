"""The marginal likelihood of supports, which `search` ranks by and `evidence` chooses by."""
