"""Each haul's numbers at length and at age, for a survey's design and for a model alike."""
