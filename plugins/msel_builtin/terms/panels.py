def panels(shown):
    return []
