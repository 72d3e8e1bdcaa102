"""What the twin keeps: the journal, snapshots and series."""
