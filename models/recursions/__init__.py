"""The recursions that several methods share."""
