"""What series and groups have in common: the fit queue, the operators' commands and the refit back-off."""
