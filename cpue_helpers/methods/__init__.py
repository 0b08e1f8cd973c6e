"""The methods. Each folder declares one, and holds its settings, checks, sentences, figures and part of the paper."""
