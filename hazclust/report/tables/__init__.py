"""Tables for a manuscript: their rows, their wording and their formats."""
