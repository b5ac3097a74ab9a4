"""Opening state that another release has stored: its facts are kept whole, and what was derived may be rebuilt."""
