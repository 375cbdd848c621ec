"""Synthetic rows: draws from a model, in the form of the table that it describes."""
