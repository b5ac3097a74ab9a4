"""The model that needs no settings, and the candidates that it chooses among."""
