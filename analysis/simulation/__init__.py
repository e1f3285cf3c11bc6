"""The one simulation, which is reset and stepped, and the record of what happened in it."""
