"""Recorded readings, in the forms that people and their tools save them."""
