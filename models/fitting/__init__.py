"""What several methods use to fit themselves to a history."""
