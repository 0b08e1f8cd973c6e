"""What a record's mix of species says of it: its tactic, and whether it was in the target's habitat."""
