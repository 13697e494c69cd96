"""Reads CSV recordings in the forms that people and spreadsheets save them."""
