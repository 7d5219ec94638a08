"""Generalised linear models: the families, their likelihood, and the problem that holds one."""
