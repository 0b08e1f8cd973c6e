"""What a model is fitted to and summed over: the records, the areas or grid, and the prediction domain of a field."""
