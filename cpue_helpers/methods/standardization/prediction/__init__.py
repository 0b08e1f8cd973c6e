"""What a fitted model predicts: the index, single records, years without a catch, and the stock's distribution."""
