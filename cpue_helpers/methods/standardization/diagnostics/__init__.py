"""What the analyst can ask of a fit: effects, residuals, steps, the retrospective, cross-validation and other runs."""
