"""What survives a crash: the last complete snapshot, and the journal of inputs after it.

They are two SQLite files with a writer each, so that a large snapshot is one transaction and
still never holds up the commit that a reading waits for.
"""
