"""A draft of a paper from a fit: its paragraphs, and the order of its tables and figures."""
