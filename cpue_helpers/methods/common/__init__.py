"""What the methods share: the result, the call that made it, the checks of recording, and the exports."""
