"""The assumptions of a standardized index, each put to the test."""
