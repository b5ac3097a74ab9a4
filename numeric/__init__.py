"""What models and monitors both stand on: array types, compilation and named settings. Not public."""
