"""Finding methods by name, their options, and new plugin packages."""
