"""One forecasting method a file. `models/registry.py` names them."""
