"""Statistics for identifying a model and checking its errors. NaN is a missing value throughout."""
