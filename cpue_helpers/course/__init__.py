"""Handing the labs out to a class, and marking what comes back. Marking needs the extra `course`."""
