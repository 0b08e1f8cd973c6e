"""What each lab's exercises are checked against: a module for each lab, with a mapping EXERCISES."""
