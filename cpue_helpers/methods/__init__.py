"""The methods. Each folder holds one, with its settings, checks, sentences, figures and part of the paper."""
