"""Each function draws a result on given Axes. None of them fits anything."""
