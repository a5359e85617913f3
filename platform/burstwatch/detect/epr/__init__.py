"""Multi-case evolutionary polynomial regression (Laucelli, Romano, Savić and Giustolisi)."""
