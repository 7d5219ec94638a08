"""Dictionaries whose blocks depend on continuous parameters, and the search among them."""
